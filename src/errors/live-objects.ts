import { asText, oneLine } from '../support/text.js';
import { hasMethods, isObject, keysOf, read } from '../support/untrusted.js';

/** Emitters, which Node's streams, sockets and agents are; event targets; web streams; timers and handles. */
const LIVE = [['on', 'emit'], ['addEventListener', 'dispatchEvent'], ['getReader'], ['getWriter'], ['ref', 'unref']];
const RESPONSE_KEYS = ['status', 'statusCode', 'statusMessage', 'headers', 'body', 'text'];
const FETCH_RESPONSE_KEYS = ['status', 'statusText', 'ok', 'url', 'headers'];

/**
 * `[Socket]` for a live object, and `undefined` for data. A live object leads to much of the process, and its secrets.
 */
export function standInFor(value: object): string | undefined {
  if (!LIVE.some((methods) => hasMethods(value, ...methods))) return undefined;
  return `[${oneLine(asText(read(read(value, 'constructor'), 'name') || 'Object'), 100)}]`;
}

/** The facts of an error's `response`, if the client keeps them on a live object, as got and superagent do. */
export function liveResponseOf(error: Error): object | undefined {
  const response = read(error, 'response');
  if (!isObject(response) || typeof read(response, 'statusCode') !== 'number') return undefined;
  return standInFor(response) ? pick(response, RESPONSE_KEYS) : undefined;
}

/** What a `Response` or `Headers` holds behind its prototype, as a plain object. */
export function fetchDataOf(value: object): object | undefined {
  const tag = read(value, Symbol.toStringTag);
  if (tag === 'Headers') return Object.fromEntries(value as Headers);
  return tag === 'Response' ? pick(value, [...FETCH_RESPONSE_KEYS, ...keysOf(value)]) : undefined;
}

function pick(value: object, keys: readonly string[]): object {
  const pairs = keys.map((key) => [key, read(value, key)] as const);
  return Object.fromEntries(pairs.filter(([, each]) => each !== undefined));
}
