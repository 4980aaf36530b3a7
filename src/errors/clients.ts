// What is known of the errors of the platform and of common clients. Another client is one more row.
// This package's index loads a dozen files, which takes as long as all of this library.
import { isAbortError } from 'abort-controller-x/lib/AbortError.js';
import { passes, read } from '../support/untrusted.js';
import { classesOf, codeOf, messageOf } from './normalize.js';

/** An error that has all of these. A name or a code that merely contains "abort" is often a transaction's failure. */
interface Shape {
  readonly class?: string;
  readonly code?: string | number;
  readonly message?: RegExp;
}

interface Client {
  /** Where its errors keep the response's status and its headers, as paths of properties. */
  readonly status?: string;
  readonly headers?: string;
  /** How it says that a call was aborted, if not by the name `AbortError`. */
  readonly aborted?: readonly Shape[];
  /** How it says that a response ended in mid-body, which it does alike for an abort and for the server's doing. */
  readonly cutShort?: Shape;
  /** An error into which it copies the message of the abort's reason, and nothing else of it. */
  readonly quotesReason?: Shape;
}

const CLIENTS: Readonly<Record<string, Client>> = {
  // ky and gaxios have the same `response`.
  axios: { status: 'response.status', headers: 'response.headers', aborted: [{ code: 'ERR_CANCELED' }] },
  got: { status: 'response.statusCode' },
  fetch: { status: 'status', headers: 'headers' },
  // The AWS SDK adds lines to this message.
  http: { cutShort: { code: 'ECONNRESET', message: /^aborted(\n|$)/ } },
  aws: { status: '$metadata.httpStatusCode', headers: '$response.headers' },
  azure: { cutShort: { code: 'PARSE_ERROR', message: /^Error reading response as text: aborted$/ } },
  elasticsearch: {
    status: 'meta.statusCode',
    aborted: [{ class: 'RequestAbortedError' }],
    quotesReason: { class: 'ConnectionError' },
  },
  grpc: { aborted: [{ code: 1, message: /^1 CANCELLED/ }] },
  // The message is for when a minifier has renamed the class.
  openai: { aborted: [{ class: 'APIUserAbortError' }, { message: /^Request was aborted\.$/ }] },
  // Its errors are all named Error.
  redis: { aborted: [{ class: 'AbortError' }] },
  superagent: { aborted: [{ code: 'ABORTED', message: /^Aborted$/ }] },
  vercelAi: { status: 'statusCode', headers: 'responseHeaders' },
  vercelAiAfterItsRetries: { status: 'lastError.statusCode', headers: 'lastError.responseHeaders' },
};

const ROWS = Object.values(CLIENTS);

/** What a thrown value has in each of the places where some client keeps its status, or its headers. */
export function lookUp(thrown: unknown, what: 'status' | 'headers'): unknown[] {
  return ROWS.map((client) => client[what]?.split('.').reduce(read, thrown));
}

/** Whether an error is how the platform, or a common client, says that a call was aborted. */
export function saysAborted(error: Error): boolean {
  if (passes(() => isAbortError(error)) || isCutShort(error)) return true;
  return ROWS.some(({ aborted }) => aborted?.some((shape) => fits(error, shape)));
}

/** Whether an error says that a response ended in the middle of its body. */
export function isCutShort(error: Error): boolean {
  return ROWS.some(({ cutShort }) => cutShort && fits(error, cutShort));
}

/** Whether an error is a client's copy of an abort's reason. */
export function quotes(error: Error, reason: unknown): boolean {
  if (messageOf(error) !== read(reason, 'message')) return false;
  return ROWS.some(({ quotesReason }) => quotesReason && fits(error, quotesReason));
}

function fits(error: Error, shape: Shape): boolean {
  return (
    (shape.code === undefined || codeOf(error) === shape.code) &&
    (!shape.message || shape.message.test(messageOf(error))) &&
    (!shape.class || classesOf(error).includes(shape.class))
  );
}
