import { Reported } from '../collect/reported.js';
import type { RunBranch, TaskBranch, UnseenErrors } from '../collect/scope.js';
import { type Batch, sizeOf } from '../errors/batch.js';
import type { Place } from '../errors/entry.js';
import type { Abort } from '../errors/reasons.js';
import { walkFrom } from '../errors/walk.js';
import type { Anchor } from './anchor.js';
import type { Unit } from './unit.js';

/** `returned` is a function that has finished at once, and whose outcome is delivered in a microtask. */
export type AttemptState = 'waiting' | 'running' | 'returned' | 'abandoned' | 'ended';

/** A task that runs for ever may leave any number of streams. The errors of the older ones are merely unread. */
const MAX_UNSEEN = 100;

/** What a branch needs of its attempt. */
export interface BranchOwner {
  readonly unit: Unit;
  /** Where the attempt's own run hangs. */
  readonly anchor: Anchor;
  readonly cascades: boolean;
  state(): AttemptState;
  abort(): Abort | undefined;
  record(batch: Batch): void;
}

/** An attempt as a part of the tree of runs. Most attempts open no run, and never make one of these. */
export class Branch implements TaskBranch {
  runs: Set<RunBranch> | undefined;
  readonly owner: BranchOwner;
  /** What was taken from its runs early. They give it to the attempt again if they end. */
  #takenOver: Reported | undefined;
  #unseen: Set<UnseenErrors> | undefined;

  constructor(owner: BranchOwner) {
    this.owner = owner;
  }

  get place(): Place {
    return this.owner.unit.place;
  }

  get isAssistant(): boolean {
    return this.owner.unit.terms?.isInternal === true;
  }

  get cascades(): boolean {
    return this.owner.cascades;
  }

  get aborted(): Abort | undefined {
    // A task that timed out and ended may have left an interval behind, whose ticks are not to be cancelled.
    return this.owner.state() === 'ended' ? undefined : this.owner.abort();
  }

  adopt(run: RunBranch): void {
    const state = this.owner.state();
    if (state === 'waiting' || state === 'running') (this.runs ??= new Set()).add(run);
  }

  disown(run: RunBranch): void {
    this.runs?.delete(run);
  }

  takeOver(batch: Batch): void {
    if (sizeOf(batch) === 0) return;
    (this.#takenOver ??= new Reported(Infinity)).add(batch);
    this.owner.record(batch);
  }

  recordOnThrow(errors: UnseenErrors): () => void {
    if (this.owner.state() !== 'ended') (this.#unseen ??= new Set()).add(errors);
    const [oldest = errors] = this.#unseen ?? [];
    if (this.#unseen && this.#unseen.size > MAX_UNSEEN) this.#unseen.delete(oldest);
    return () => void this.#unseen?.delete(errors);
  }

  /** At the end of the function. If it has `thrown`, this records what `recordOnThrow` got, unless that is in there. */
  end(thrown: Error | undefined): void {
    // To walk through an error is to look at it, and so to withdraw it.
    if (thrown && this.#unseen?.size) Array.from(walkFrom([thrown]));
    if (thrown) for (const errors of this.#unseen ?? []) this.takeOver(errors.take());
    this.#unseen = undefined;
  }

  /** The part of a batch that `takeOver` has not recorded already. */
  withoutTakenOver(batch: Batch): Batch {
    return this.#takenOver?.subtractFrom(batch) ?? batch;
  }
}
