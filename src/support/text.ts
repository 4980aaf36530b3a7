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
  const line = text.slice(0, max + 1).replace(UNSAFE, escape);
  return line.length <= max ? line : `${line.slice(0, max - 1).replace(/[\ud800-\udbff]$/, '')}…`;
}

/** A short, one-line picture of any value. */
export function preview(value: unknown): string {
  return oneLine(
    orElse(() => inspect(value, PREVIEW), `[unreadable ${typeof value}]`),
    300,
  );
}

/** A string as it is, and a preview of anything else. */
export function asText(value: unknown): string {
  return typeof value === 'string' ? value : preview(value);
}

/** `1 error`, `2 errors`. */
export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
