// PostgreSQL's jsonb refuses a NUL and half a surrogate pair. Both are worked on as JSON text, where they are escapes.
import { orElse } from '../support/untrusted.js';

const MARK = '\u2400';
/** Other escapes match too, so that the `u0000` after an escaped backslash is passed over. */
const UNSTORABLE = /\\(?:u(0000|d[89a-f]\w\w)|.)|\u2400/g;
const ESCAPED = /\u2400([\da-f]{4})/g;

/** Plain JSON with its unstorable characters as `␀` and four hex digits, or `undefined` if it has none. */
export function escapeUnstorable<T>(data: T): T | undefined {
  let hasAny = false;
  const text = JSON.stringify(data).replace(UNSTORABLE, (all, hex: string | undefined) => {
    if (all === MARK) return `${MARK}2400`;
    if (hex === undefined) return all;
    hasAny = true;
    return MARK + hex;
  });
  return hasAny ? (JSON.parse(text) as T) : undefined;
}

/** The reverse of `escapeUnstorable`. What is not plain JSON is returned as it is, and the decoder throws. */
export function restoreUnstorable<T>(data: T): T {
  return orElse(() => JSON.parse(JSON.stringify(data).replace(ESCAPED, '\\u$1')) as T, data);
}
