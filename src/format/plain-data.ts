import { fetchDataOf, standInFor } from '../errors/live-objects.js';
import { isError, messageOf } from '../errors/normalize.js';
import type { DataRedactor } from '../support/redaction/data-redactor.js';
import { asText, preview } from '../support/text.js';
import { hasMethods, isObject, orElse } from '../support/untrusted.js';
import { classOf } from './outline.js';

const MAX_DEPTH = 3;

/** A small picture of any value as plain JSON, without credentials. `size` bounds each text, and roughly the whole. */
export function plainData(value: unknown, size: number, redactor: DataRedactor): unknown {
  let left = size;
  const spend = (text: string): string => {
    const shown = redactor.excerpt(text, Math.max(left, 20));
    left -= shown.length + 4;
    return shown;
  };

  const visit = (each: unknown, depth: number): unknown => {
    if (typeof each === 'string') return spend(each);
    left -= 4;
    if (each === null || typeof each === 'boolean') return each;
    // Adding 0 turns -0, which JSON cannot hold, into 0.
    if (typeof each === 'number' && Number.isFinite(each)) return each + 0;
    if (typeof each !== 'object') return spend(preview(each));
    if (isError(each)) return spend(`${classOf(each, redactor)}: ${messageOf(each)}`);
    const standIn = ArrayBuffer.isView(each) ? `[${each.byteLength} bytes]` : standInFor(each);
    if (standIn) return standIn;
    if (depth > MAX_DEPTH) return '…';
    const shown = fetchDataOf(each) ?? (hasMethods(each, 'toJSON') ? (each as { toJSON(): unknown }).toJSON() : each);
    if (!isObject(shown)) return visit(shown, depth);

    const isList = Array.isArray(shown) || shown instanceof Set;
    const source = shown instanceof Map ? shown : Object.entries(shown instanceof Set ? [...shown] : shown);
    const pairs: [string, unknown][] = [];
    for (const [key, item] of source as Iterable<[unknown, unknown]>) {
      if (left <= 0) {
        pairs.push(['…', '…']);
        break;
      }
      const name = spend(asText(key));
      pairs.push([name, orElse(() => visit(redactor.property(shown, key, item, each), depth + 1), '[unreadable]')]);
    }
    return isList ? pairs.map(([, item]) => item) : Object.fromEntries(pairs);
  };
  return visit(value, 0);
}
