// Which error is to blame: the `first` of a MultiError, and the cause of a cancel, which its message always shows.
//
// Both must survive nesting. There an inner run's errors arrive as the entries of a MultiError, in input order, which
// has no field for either mark below. So those two are kept beside the errors, and only this file reads them.
import { type Batch, firstOf } from '../errors/batch.js';
import type { Entry } from '../errors/entry.js';

/** The errors that have cancelled a run. */
const cancelCauses = new WeakSet<Error>();
/** The errors that `retry` was holding when a cancel came, and that were therefore recorded after it. */
const heldAtCancel = new WeakSet<Error>();

/** Notes that these errors happened before the cancel which brings them out. */
export function markBeforeCancel(batch: Batch): void {
  const first = firstOf(batch);
  if (first) heldAtCancel.add(first);
}

/** The entry to blame for a cancel, where it was the error that arrived at `position` of this batch which set that off. */
export function cancelCauseIn(batch: Batch, position: number): Entry | undefined {
  const { entries, first } = batch;
  if (position === 0 && first) return entries.find(({ error }) => error === first) ?? { error: first, path: [] };
  return innerCancelCauseIn(batch) ?? entries[position] ?? entries.at(-1);
}

function innerCancelCauseIn({ entries }: Batch): Entry | undefined {
  return entries.find(({ error }) => cancelCauses.has(error));
}

/** Who is to blame in one run. */
export class Blame {
  /** The failure that cancelled this run, or else one that cancelled a run inside it. */
  #cancelCause: Entry | undefined;
  /** Set if the run was cancelled before it had recorded a failure, until one turns up that happened earlier. */
  #seeksEarlierFailure = false;

  get cancelCause(): Entry | undefined {
    return this.#cancelCause;
  }

  /** Called when the run is cancelled, by `cause` if there is one. `first` is its first failure so far. */
  cancelled(cause: Entry | undefined, first: Error | undefined): void {
    this.#seeksEarlierFailure = first === undefined;
    if (!cause) return;
    this.#cancelCause = cause;
    cancelCauses.add(cause.error);
  }

  /** Takes over the cause of an inner run's cancel, if the batch has one and this run has none of its own. */
  inheritFrom(batch: Batch): void {
    if (batch.entries.length > 1) this.#cancelCause ??= innerCancelCauseIn(batch);
  }

  /** The first error of the batch, if that happened before the cancel and so is the run's `first` after all. */
  takeEarlierFailure(batch: Batch): Error | undefined {
    const first = this.#seeksEarlierFailure ? firstOf(batch) : undefined;
    if (!first || !heldAtCancel.has(first)) return undefined;
    this.#seeksEarlierFailure = false;
    return first;
  }
}
