import { type Batch, nest, NOWHERE, unpack } from '../errors/batch.js';
import type { Place } from '../errors/entry.js';
import { asText } from '../support/text.js';
import { isObject, keysOf, read } from '../support/untrusted.js';

/** Any value as a label. What JSON cannot hold becomes text. */
export function toLabel(value: unknown): string | number {
  // Adding 0 turns -0 into 0.
  return typeof value === 'number' && Number.isFinite(value) ? value + 0 : asText(value);
}

/** The place that a caller's `Details` name. Reporting never throws, so it makes what it can of anything. */
export function placeOf(details: unknown): Place {
  if (details === undefined) return NOWHERE;
  const label = typeof details === 'string' ? details : read(details, 'label');
  const meta = read(details, 'meta');
  return {
    path: label === undefined || label === null ? NOWHERE.path : [toLabel(label)],
    meta: isObject(meta) ? Object.fromEntries(keysOf(meta).map((key) => [key, read(meta, key)])) : undefined,
  };
}

/** What a caller reported, at the place that the caller named. */
export function batchOf(error: unknown, details: unknown): Batch {
  return nest(placeOf(details), unpack(error));
}
