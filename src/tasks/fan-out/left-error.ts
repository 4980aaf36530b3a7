import { branchOf, storage } from '../../collect/scope.js';
import { Unread } from '../../collect/unread.js';
import { type Batch, labelled, nest, sizeOf } from '../../errors/batch.js';
import { type MultiError, watchedCopy } from '../../multi-error/multi-error.js';

/**
 * What to throw from a stream that was left. A loop calls `return` alike for a `break` and for a throw of its own, and
 * after a throw it drops what that rejects with. The only sign of this is that nobody looks at the error. So until
 * somebody does, the part of it that no `onError` has taken is unread, and is recorded if the enclosing task throws.
 */
export function leftError(error: MultiError, unheard: Batch): MultiError {
  if (sizeOf(unheard) === 0) return error.thaw();
  const unread = new Unread(error.label, 'builder');
  const copy = watchedCopy(error, () => {
    unread.close();
    withdraw?.();
  });
  const take = (): Batch => nest(labelled(error.label), unread.take());
  const withdraw = branchOf(storage.getStore())?.recordOnThrow?.({ owner: copy, take });
  unread.ownedBy(copy);
  unread.add(unheard);
  return copy;
}
