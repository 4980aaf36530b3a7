import { BACK_OFFS_PER_SLOT, Lanes } from './lanes.js';

/** A run without `perKey`. While its one lane takes no new task, those stay in the backlog inside, and in the source. */
export class OneLane extends Lanes {
  override get canPull(): boolean | undefined {
    // A run that has nothing else must learn whether its source has ended, or it would sit out a pause for nothing.
    return this.inner.canPull && (this.#takesNewTasks() || this.#hasNothingElse());
  }

  override hasNext(): boolean {
    return this.#takesNewTasks() && this.inner.hasNext();
  }

  override room(slots: number, key: unknown): number {
    if (!this.#takesNewTasks()) return 0;
    const { spareCalls, needsNewTask } = this.keyless;
    return Math.min(super.room(slots, key), (needsNewTask ? Math.max(spareCalls, 1) : spareCalls) - this.size);
  }

  #takesNewTasks(): boolean {
    const lane = this.keyless;
    const isBraking = lane.backingOff > 0 && lane.backingOff >= BACK_OFFS_PER_SLOT * this.concurrency;
    return !isBraking && (lane.freeCalls > 0 || lane.needsNewTask);
  }

  #hasNothingElse(): boolean {
    return this.size === 0 && this.run.running === 0 && !this.keyless.hasWaitingTasks;
  }
}
