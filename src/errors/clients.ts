// What is known of the errors of HTTP and database clients. Another client is one more row.
import { read } from '../support/untrusted.js';

/** Where one client keeps things on its errors, as paths of properties. */
interface Client {
  readonly status?: string;
  readonly headers?: string;
}

const CLIENTS: readonly Client[] = [
  // axios, ky, gaxios and superagent
  { status: 'response.status', headers: 'response.headers' },
  // got and Azure
  { status: 'response.statusCode' },
  // A Response, and openai
  { status: 'status', headers: 'headers' },
  // Vercel's AI SDK, without and with its own retries
  { status: 'statusCode', headers: 'responseHeaders' },
  { status: 'lastError.statusCode', headers: 'lastError.responseHeaders' },
  // The AWS SDK
  { status: '$metadata.httpStatusCode', headers: '$response.headers' },
];

/** What a thrown value has in each of the places where some client keeps its status, or its headers. */
export function lookUp(thrown: unknown, what: 'status' | 'headers'): unknown[] {
  return CLIENTS.map((client) => client[what]?.split('.').reduce(read, thrown));
}
