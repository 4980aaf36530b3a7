import { hasMethods, isObject, keysOf, orElse, read } from '../support/untrusted.js';
import { originalOf } from './normalize.js';
import { walkFrom } from './walk.js';

const NAME = 'retry-after';

/** The longest wait, in milliseconds from now, that a `Retry-After` header on an error or below it asks for, or 0. */
export function retryAfterIn(error: Error): number {
  let longest = 0;
  for (const each of walkFrom([error])) {
    // A `Response` that was thrown, or given as a cause, is inside a NonError.
    const holder = originalOf(each);
    for (const headers of [read(holder, 'headers'), read(read(holder, 'response'), 'headers')]) {
      if (isObject(headers))
        longest = Math.max(
          longest,
          orElse(() => toMilliseconds(headerIn(headers)), 0),
        );
    }
  }
  return longest;
}

function headerIn(headers: object): unknown {
  if (hasMethods(headers, 'get')) return (headers as Headers).get(NAME);
  return read(headers, keysOf(headers).find((key) => key.toLowerCase() === NAME) ?? NAME);
}

function toMilliseconds(header: unknown): number {
  const text = String(header).trim();
  if (/^\d+(\.\d+)?$/.test(text)) return 1000 * Number(text);
  // `Date.parse` makes a date of almost anything, and takes the one form that names no zone for local time.
  if (!/\d:\d\d:\d\d/.test(text)) return 0;
  return Date.parse(/:\d\d \d{4}$/.test(text) ? `${text} GMT` : text) - Date.now() || 0;
}
