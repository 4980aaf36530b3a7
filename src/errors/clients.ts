// What is known of the errors of the platform and of common clients. Another client is one more row.
// This package's index loads a dozen files, which takes as long as all of this library.
import { isAbortError } from 'abort-controller-x/lib/AbortError.js';
import { passes, read } from '../support/untrusted.js';
import { classesOf, codeOf, messageOf, nameOf } from './normalize.js';

/** An error that has all of these. A name or a code that merely contains "abort" is often a transaction's failure. */
interface Shape {
  readonly class?: string;
  readonly name?: string;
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
  /** Where its abort errors keep the reason of the signal, if not in `cause`. */
  readonly abortReason?: string;
  /** How it says that it is being called too fast, if not by the status 429. */
  readonly throttled?: readonly Shape[];
  /** How it says that a call timed out, or met a passing fault of the network. */
  readonly transient?: readonly Shape[];
  /** What no retry can mend, although its status says otherwise. */
  readonly lasting?: readonly Shape[];
}

const CLIENTS: Readonly<Record<string, Client>> = {
  // ky and gaxios have the same `response`, and gaxios the same `config`.
  axios: {
    status: 'response.status',
    headers: 'response.headers',
    aborted: [{ code: 'ERR_CANCELED' }],
    abortReason: 'config.signal.reason',
    transient: [{ code: 'ECONNABORTED' }, { code: 'ERR_BAD_RESPONSE', message: /^stream has been aborted$/ }],
  },
  got: { status: 'response.statusCode' },
  fetch: {
    status: 'status',
    headers: 'headers',
    transient: codes('UND_ERR_SOCKET UND_ERR_CONNECT_TIMEOUT UND_ERR_HEADERS_TIMEOUT UND_ERR_BODY_TIMEOUT'),
  },
  node: {
    // The AWS SDK adds lines to this message.
    cutShort: { code: 'ECONNRESET', message: /^aborted(\n|$)/ },
    // Most clients, and merror itself, give a timeout this name too. ENOTFOUND is a name that does not exist.
    transient: [
      { name: 'TimeoutError' },
      ...codes('ECONNRESET ECONNREFUSED EPIPE ETIMEDOUT ERR_SOCKET_CONNECTION_TIMEOUT EAI_AGAIN'),
      ...codes('ENETDOWN ENETUNREACH EHOSTDOWN EHOSTUNREACH'),
    ],
  },
  aws: {
    status: '$metadata.httpStatusCode',
    headers: '$response.headers',
    // Most of these come with the status 400.
    throttled: [
      ...names('Throttling ThrottlingException ThrottledException EC2ThrottledException SlowDown'),
      ...names('RequestThrottled RequestThrottledException RequestLimitExceeded TooManyRequestsException'),
      ...names('ProvisionedThroughputExceededException LimitExceededException BandwidthLimitExceeded'),
      ...names('PriorRequestNotComplete TransactionInProgressException'),
    ],
    transient: names('RequestTimeout RequestTimeoutException'),
  },
  azure: { cutShort: { code: 'PARSE_ERROR', message: /^Error reading response as text: aborted$/ } },
  elasticsearch: {
    status: 'meta.statusCode',
    aborted: [{ class: 'RequestAbortedError' }],
    quotesReason: { class: 'ConnectionError' },
  },
  grpc: { aborted: [{ code: 1, message: /^1 CANCELLED/ }] },
  // The messages are for when a minifier has renamed the classes.
  openai: {
    aborted: [{ class: 'APIUserAbortError' }, { message: /^Request was aborted\.$/ }],
    transient: [{ class: 'APIConnectionTimeoutError' }, { message: /^Request timed out\.$/ }],
    lasting: [{ code: 'insufficient_quota' }],
  },
  // Its errors are all named Error.
  redis: { aborted: [{ class: 'AbortError' }] },
  superagent: { aborted: [{ code: 'ABORTED', message: /^Aborted$/ }] },
  vercelAi: { status: 'statusCode', headers: 'responseHeaders' },
  vercelAiAfterItsRetries: { status: 'lastError.statusCode', headers: 'lastError.responseHeaders' },
};

const ROWS = Object.values(CLIENTS);

/** What a thrown value has at each of the paths where some client keeps its status, its headers or its abort's reason. */
export function lookUp(thrown: unknown, what: 'status' | 'headers' | 'abortReason'): unknown[] {
  return ROWS.map((client) => client[what]?.split('.').reduce(read, thrown));
}

/** Whether an error has one of the shapes that some client has for `what`. */
export function hasShapeOf(error: Error, what: 'aborted' | 'throttled' | 'transient' | 'lasting'): boolean {
  return ROWS.some((client) => client[what]?.some((shape) => fits(error, shape)));
}

/** Whether an error is how the platform, or a common client, says that a call was aborted. */
export function saysAborted(error: Error): boolean {
  return passes(() => isAbortError(error)) || isCutShort(error) || hasShapeOf(error, 'aborted');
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
    (!shape.name || nameOf(error) === shape.name) &&
    (!shape.message || shape.message.test(messageOf(error))) &&
    (!shape.class || classesOf(error).includes(shape.class))
  );
}

function codes(list: string): Shape[] {
  return list.split(' ').map((code) => ({ code }));
}

function names(list: string): Shape[] {
  return list.split(' ').map((name) => ({ name }));
}
