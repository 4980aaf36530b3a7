// How a server says that it is being called too often.
import { hasMethods, isObject, keysOf, orElse, read } from '../support/untrusted.js';
import { hasShapeOf, lookUp } from './clients.js';
import { originalOf } from './normalize.js';
import { walkFrom } from './walk.js';

/** Whether an error, or one below it, has the status 429 or is a client's own error for throttling. */
export function saysTooManyRequests(error: Error): boolean {
  return [...walkFrom([error])].some(
    (each) => lookUp(originalOf(each), 'status').includes(429) || hasShapeOf(each, 'throttled'),
  );
}

/** The longest wait, in milliseconds from now, that the headers on an error or below it ask for, if any do. */
export function retryAfterIn(error: Error): number | undefined {
  const waits = [...walkFrom([error])].flatMap(waitsAskedBy);
  return waits.length > 0 ? waits.reduce((a, b) => Math.max(a, b), 0) : undefined;
}

/** The waits that the headers on one error ask for. */
export function waitsAskedBy(error: Error): number[] {
  // A `Response` that was thrown, or given as a cause, is inside a NonError.
  const found = lookUp(originalOf(error), 'headers').filter(isObject);
  return found.flatMap((headers) => orElse(() => waitsIn(headers), []));
}

/** A header that came twice is a list. */
function waitsIn(headers: object): number[] {
  const exact = numbersIn(headerIn(headers, 'retry-after-ms'));
  if (exact.length > 0) return exact;
  const text = headerIn(headers, 'retry-after');
  // The server's clock may be off, so a date is measured against its own.
  const [now = Date.now()] = datesIn(headerIn(headers, 'date'));
  const dates = datesIn(text);
  return dates.length > 0 ? dates.map((date) => date - now) : numbersIn(text).map((seconds) => 1000 * seconds);
}

function headerIn(headers: object, name: string): string {
  const key = keysOf(headers).find((each) => each.toLowerCase() === name) ?? name;
  return String(hasMethods(headers, 'get') ? (headers as Headers).get(name) : read(headers, key)).slice(0, 200);
}

function numbersIn(text: string): number[] {
  return text.split(',').flatMap((part) => (/^\s*\d+(\.\d+)?\s*$/.test(part) ? Number(part) : []));
}

function datesIn(text: string): number[] {
  // `Date.parse` makes a date of almost anything, and takes the one form that names no zone for local time.
  return (text.match(/[^,]*\d:\d\d:\d\d[^,]*/g) ?? [])
    .map((date) => Date.parse(date.replace(/:\d\d \d{4}$/, '$& GMT').trim()))
    .filter(Number.isFinite);
}
