import { Reported } from '../collect/reported.js';
import type { RunBranch, UnseenErrors } from '../collect/scope.js';
import { type Batch, sizeOf } from '../errors/batch.js';
import { walkFrom } from '../errors/walk.js';

/** A task that runs for ever may leave any number of streams. The errors of the older ones are merely unread. */
const MAX_UNSEEN = 100;

/** What an attempt knows of the runs inside it. Most attempts open none, and never make one of these. */
export class InnerRuns {
  readonly open = new Set<RunBranch>();
  /** Whether one of them has learnt of the attempt's abort, and so was cancelled by it. */
  knowOfAbort = false;
  /** What was taken from them early. They give it to the attempt again if they end. */
  #takenOver: Reported | undefined;
  #unseen: Set<UnseenErrors> | undefined;

  noteTakenOver(batch: Batch): void {
    (this.#takenOver ??= new Reported(Infinity)).add(batch);
  }

  /** The part of a batch that was not taken over already. */
  withoutTakenOver(batch: Batch): Batch {
    return this.#takenOver?.subtractFrom(batch) ?? batch;
  }

  /** Keeps the errors of a stream that was left, until somebody looks at them. Returns what hears of that. */
  keepUnseen(errors: UnseenErrors): () => void {
    const unseen = (this.#unseen ??= new Set()).add(errors);
    if (unseen.size > MAX_UNSEEN) unseen.delete(unseen.values().next().value as UnseenErrors);
    return () => void this.#unseen?.delete(errors);
  }

  /** At the end of the function. If it has `thrown`, this gives the unseen errors, except those that are in there. */
  takeUnseen(thrown: Error | undefined): Batch[] {
    // To walk through an error is to look at it, and so to withdraw it.
    if (thrown && this.#unseen?.size) Array.from(walkFrom([thrown]));
    const unseen = thrown ? [...(this.#unseen ?? [])] : [];
    this.#unseen = undefined;
    return unseen.map((errors) => errors.take()).filter((batch) => sizeOf(batch) > 0);
  }
}
