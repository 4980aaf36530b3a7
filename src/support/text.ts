import { inspect, type InspectOptions } from 'node:util';
import { orElse } from './untrusted.js';

// Control characters, the Unicode line breaks, and the marks that reorder what a terminal shows.
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };
const PREVIEW: InspectOptions = { depth: 2, breakLength: Infinity, compact: true, maxArrayLength: 10 };

function escape(character: string): string {
  return SHORT_ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** Users' text as one line of at most `max` characters, which cannot forge another line or steer a terminal. */
export function oneLine(text: string, max: number): string {
  return cut(text.slice(0, max + 1).replace(UNSAFE, escape), max);
}

/** `oneLine` for a message, whose end often says what went wrong. */
export function oneLineWithEnd(text: string, max: number): string {
  return cutMiddle(cutMiddle(text, max).replace(UNSAFE, escape), max);
}

/** A short, one-line picture of any value. `edit` can change it before it is cut. */
export function preview(value: unknown, edit: (text: string) => string = String, options?: InspectOptions): string {
  if (isHugeBigInt(value)) return '[a huge bigint]';
  return oneLine(
    edit(orElse(() => inspect(value, { ...PREVIEW, ...options }), `[unreadable ${typeof value}]`).slice(0, 20_000)),
    300,
  );
}

/** Whether a value is a bigint whose digits take long to work out. */
export function isHugeBigInt(value: unknown): boolean {
  return typeof value === 'bigint' && BigInt.asIntN(1024, value) !== value;
}

/** A string as it is, and a preview of anything else. */
export function asText(value: unknown): string {
  return typeof value === 'string' ? value : preview(value);
}

/** `1 error`, `2 errors`. */
export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** At most `max` characters of a text, with a mark where it was cut. */
export function cut(text: string, max: number): string {
  return text.length <= max ? text : `${text.slice(0, max - 1).replace(/[\ud800-\udbff]$/, '')}…`;
}

/** `cut`, in the middle. */
export function cutMiddle(text: string, max: number): string {
  if (text.length <= max) return text;
  const tail = Math.max(0, Math.floor((max - 1) / 2));
  return cut(text, Math.ceil(max) - tail) + text.slice(text.length - tail).replace(/^[\udc00-\udfff]/, '');
}
