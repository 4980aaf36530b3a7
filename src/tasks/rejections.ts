// What the caller of a run is told of its ending.
import { sizeOf } from '../errors/batch.js';
import type { Ending } from '../run/ending.js';

/** Throws the thawed error if there is one, or the reason if the caller's abort is all, as platform APIs do. */
export function throwIfFailed(ending: Ending): void {
  if (ending.error) throw isOnlyAborted(ending) ? ending.cancellation?.reason : ending.error.thaw();
}

/** Whether its errors only say that the caller aborted it. */
export function isOnlyAborted({ error, cancellation }: Ending): boolean {
  return error !== undefined && cancellation?.callerErrors === sizeOf(error);
}

/** `throwIfFailed`, and also throws after an abort that `ignore` has hidden, because some items have no value. */
export function throwUnlessWhole(ending: Ending): void {
  throwIfFailed(ending);
  if (ending.cancellation) throw ending.cancellation.reason;
}
