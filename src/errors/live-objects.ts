import { asText, oneLine } from '../support/text.js';
import { hasMethods, isObject, read } from '../support/untrusted.js';

/** Emitters, which Node's streams, sockets and agents are; event targets; web streams; timers and handles. */
const LIVE = [['on', 'emit'], ['addEventListener', 'dispatchEvent'], ['getReader'], ['getWriter'], ['ref', 'unref']];
const RESPONSE_KEYS = ['status', 'statusCode', 'statusMessage', 'headers', 'body'];

/**
 * `[Socket]` for a live object, and `undefined` for data. A live object leads to much of the process, and its secrets.
 */
export function standInFor(value: object): string | undefined {
  if (!LIVE.some((methods) => hasMethods(value, ...methods))) return undefined;
  return `[${oneLine(asText(read(read(value, 'constructor'), 'name') || 'Object'), 100)}]`;
}

/** The facts of an error's `response`, if the client keeps them on a live object, as got does. */
export function liveResponseOf(error: Error): object | undefined {
  const response = read(error, 'response');
  if (!isObject(response) || typeof read(response, 'statusCode') !== 'number' || !standInFor(response))
    return undefined;
  return Object.fromEntries(
    RESPONSE_KEYS.map((key) => [key, read(response, key)]).filter(([, value]) => value !== undefined),
  ) as object;
}
