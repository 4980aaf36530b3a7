// What a run's ending makes its call throw.
import type { Ending } from '../run/ending.js';

/** Throws the thawed error if there is one, or the reason if the caller's abort is all, as platform APIs do. */
export function throwIfFailed(ending: Ending): void {
  if (ending.error) throw ending.isOnlyAborted ? ending.cancellation?.reason : ending.error.thaw();
}

/** `throwIfFailed`, and also throws after an abort that `ignore` has hidden, because some items have no value. */
export function throwUnlessWhole(ending: Ending): void {
  throwIfFailed(ending);
  if (ending.cancellation) throw ending.cancellation.reason;
}
