import { type Batch, merge, sizeOf, unpack } from '../errors/batch.js';
import { createMultiError, type MultiError } from './multi-error.js';

/**
 * Joins errors into one frozen MultiError, or `undefined` if there are none.
 * `null` and `undefined` are skipped, and a MultiError is replaced by its entries.
 *
 * @example
 * const error = combineErrors(await uploads.settle(), await downloads.settle());
 */
export function combineErrors(...errors: unknown[]): MultiError | undefined {
  return join(errors.filter((error) => error !== undefined && error !== null).map(unpack), undefined);
}

/** Batches as one frozen MultiError, or `undefined` if they are empty. */
export function join(batches: readonly Batch[], label: string | undefined): MultiError | undefined {
  const batch = merge(batches);
  return sizeOf(batch) > 0 ? createMultiError({ ...batch, label }) : undefined;
}
