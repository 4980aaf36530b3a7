import { type Batch, firstOf } from '../errors/batch.js';
import type { Entry } from '../errors/entry.js';
import type { Abort } from '../errors/reasons.js';
import type { MultiError } from '../multi-error/multi-error.js';

/** How a run ended. What its caller is told derives from this alone. */
export interface Ending {
  readonly error: MultiError | undefined;
  /** Those of its errors that nobody has heard of yet. */
  readonly unheard: Batch;
  readonly cancellation: Abort | undefined;
  /** Whether its errors only say that the caller aborted it. */
  readonly isOnlyAborted: boolean;
}

const cancelCauses = new WeakSet<Error>();

/** Notes that an entry cancelled its run, so that the messages of the runs around that one show it too. */
export function markCancelCause(entry: Entry): Entry {
  cancelCauses.add(entry.error);
  return entry;
}

/** The entry of a batch that arrived at `position`, as far as that is known, or else one that cancelled another run. */
export function cancelCauseIn({ entries, first }: Batch, position?: number): Entry | undefined {
  if (position === 0 && first) return entries.find(({ error }) => error === first) ?? { error: first, path: [] };
  const marked = entries.find(({ error }) => cancelCauses.has(error));
  return marked ?? (position === undefined ? undefined : (entries[position] ?? entries.at(-1)));
}

const beforeCancel = new WeakSet<Error>();

/** Notes that errors which a cancel has brought out came before it, for the `first` of their run and those around it. */
export function markBeforeCancel(batch: Batch): void {
  const first = firstOf(batch);
  if (first) beforeCancel.add(first);
}

/** The first error of a batch, if it was marked so. */
export function earlyErrorIn(batch: Batch): Error | undefined {
  const first = firstOf(batch);
  return first && beforeCancel.has(first) ? first : undefined;
}
