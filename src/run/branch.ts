import { Reported } from '../collect/reported.js';
import type { RunBranch, TaskBranch } from '../collect/scope.js';
import { type Batch, sizeOf } from '../errors/batch.js';
import type { Place } from '../errors/entry.js';
import type { Abort } from '../errors/reasons.js';
import type { Anchor } from './anchor.js';
import type { Unit } from './unit.js';

/** What a branch needs of its attempt. */
export interface BranchOwner {
  readonly unit: Unit;
  /** Where the attempt's own run hangs. */
  readonly anchor: Anchor;
  readonly cascades: boolean;
  isOver(): boolean;
  aborted(): Abort | undefined;
  record(batch: Batch): void;
}

/** An attempt as a part of the tree of runs. Most attempts open no run, and never make one of these. */
export class Branch implements TaskBranch {
  runs: Set<RunBranch> | undefined;
  readonly owner: BranchOwner;
  /** What was taken from its runs early. They give it to the attempt again if they end. */
  #takenOver: Reported | undefined;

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
    return this.owner.aborted();
  }

  adopt(run: RunBranch): void {
    if (!this.owner.isOver()) (this.runs ??= new Set()).add(run);
  }

  disown(run: RunBranch): void {
    this.runs?.delete(run);
  }

  takeOver(batch: Batch): void {
    if (sizeOf(batch) === 0) return;
    (this.#takenOver ??= new Reported(Infinity)).add(batch);
    this.owner.record(batch);
  }

  /** The part of a batch that `takeOver` has not recorded already. */
  withoutTakenOver(batch: Batch): Batch {
    return this.#takenOver?.subtractFrom(batch) ?? batch;
  }
}
