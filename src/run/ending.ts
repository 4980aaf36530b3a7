import { type Batch, sizeOf } from '../errors/batch.js';
import type { Entry } from '../errors/entry.js';
import type { MultiError } from '../multi-error/multi-error.js';
import type { Abort } from './abort.js';

/** Why a run was cancelled. */
export interface Cancellation extends Abort {
  /** How many of the run's errors only say that its caller aborted it. */
  callerErrors: number;
}

/** How a run ended. What its caller is told derives from this alone. */
export interface Ending {
  readonly error: MultiError | undefined;
  readonly cancellation: Cancellation | undefined;
}

/** Throws the thawed error if there is one, or the reason if the caller's abort is all, as platform APIs do. */
export function throwIfFailed(ending: Ending): void {
  if (ending.error) throw isOnlyAborted(ending) ? ending.cancellation?.reason : ending.error.thaw();
}

/** Whether its errors only say that the caller aborted it. */
export function isOnlyAborted({ error, cancellation }: Ending): boolean {
  return error !== undefined && cancellation?.callerErrors === sizeOf(error);
}

/**
 * `throwIfFailed`, for a caller that needs every value: an abort that `ignore` has hidden leaves holes all the same.
 */
export function throwUnlessWhole(ending: Ending): void {
  throwIfFailed(ending);
  if (ending.cancellation) throw ending.cancellation.reason;
}

const decisiveErrors = new WeakSet<Error>();

/** Notes that an entry cancelled its run, so that the messages of the runs around that one show it too. */
export function markDecisive(entry: Entry): Entry {
  decisiveErrors.add(entry.error);
  return entry;
}

/** The entry that cancelled the run which a batch comes from, or else the one at `position` or the last before it. */
export function decisiveIn({ entries }: Batch, position?: number): Entry | undefined {
  const marked = entries.find(({ error }) => decisiveErrors.has(error));
  return marked ?? (position === undefined ? undefined : (entries[position] ?? entries.at(-1)));
}
