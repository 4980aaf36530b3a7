import { Reported } from '../collect/reported.js';
import type { RunBranch, UnseenErrors } from '../collect/scope.js';
import type { Batch } from '../errors/batch.js';
import { walkFrom } from '../errors/walk.js';

/** A task that runs for ever may leave any number of streams. The errors of the older ones are merely unread. */
const MAX_UNSEEN = 100;

/** What an attempt knows of the runs inside it. Most attempts open none, and never make one of these. */
export class InnerRuns {
  readonly open = new Set<RunBranch>();
  #wereCancelled = false;
  /** What was taken from them early. They give it to the attempt again if they end. */
  #takenOver: Reported | undefined;
  /** The errors of streams that were left, which JavaScript may have dropped. Oldest first. */
  #unseen: Set<UnseenErrors> | undefined;

  /** Whether the attempt's abort has cancelled one of them, and so may have cut the attempt's work short. */
  get wereCancelled(): boolean {
    return this.#wereCancelled;
  }

  abortPassedOn(): void {
    this.#wereCancelled = true;
  }

  noteTakenOver(batch: Batch): void {
    this.#takenOver ??= new Reported(Infinity);
    this.#takenOver.add(batch);
  }

  /** The part of a batch that was not taken over already. */
  withoutTakenOver(batch: Batch): Batch {
    return this.#takenOver?.subtractFrom(batch) ?? batch;
  }

  /** Keeps the errors of a stream that was left. Returns what withdraws them, for when somebody looks at them. */
  keepUnseen(errors: UnseenErrors): () => void {
    this.#unseen ??= new Set();
    this.#unseen.add(errors);
    const [oldest] = this.#unseen;
    if (oldest && this.#unseen.size > MAX_UNSEEN) this.#unseen.delete(oldest);
    return () => void this.#unseen?.delete(errors);
  }

  /** When the function has returned, it has dealt with them, or else they surface as unread errors do. */
  dropUnseen(): void {
    this.#unseen = undefined;
  }

  /** When the function has thrown: the unseen errors, except those that are a part of what it threw. */
  takeUnseen(thrown: Error): Batch[] {
    const unseen = [...(this.#unseen ?? [])];
    this.dropUnseen();
    if (unseen.length === 0) return [];
    const partsOfThrown = new Set<object>(walkFrom([thrown]));
    return unseen.filter(({ owner }) => !partsOfThrown.has(owner)).map((errors) => errors.take());
  }
}
