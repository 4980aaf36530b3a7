import type { Batch } from '../../errors/batch.js';
import type { Linked } from '../../support/roster.js';
import type { Task } from '../options.js';
import type { Origin, Outcome } from '../outcome.js';
import { type Unit, UnitLayer } from '../unit.js';
import type { Lane } from './lane.js';

/** What a task under `perKey` tells its key. */
export interface KeyOwner {
  readonly lane: Lane;
  /** Under `retry`, only the `RetriedTask` sees the end of each call, and so that tells the lane of them. */
  readonly isRetried: boolean;
  errorRecorded(): void;
  taskEnded(): void;
}

/** A task under `perKey`. `retry` wraps this, so it sees a call for each attempt, but one end. */
export class KeyedUnit extends UnitLayer implements Linked<KeyedUnit> {
  previous: KeyedUnit | undefined;
  next: KeyedUnit | undefined;
  #owner: KeyOwner | undefined;
  #isInCall = false;

  constructor(inner: Unit, owner: KeyOwner) {
    super(inner);
    this.#owner = owner;
  }

  override get lane(): Lane | undefined {
    return this.#owner?.lane;
  }

  override get key(): unknown {
    return this.#owner?.lane.key;
  }

  override get mayStart(): boolean {
    return !this.#owner?.lane.hasFailed && super.mayStart;
  }

  override call(task: Task): unknown {
    if (this.#owner && !this.#owner.isRetried) {
      this.#isInCall = true;
      this.#owner.lane.callStarted(this);
    }
    return super.call(task);
  }

  override record(batch: Batch, origin: Origin): boolean {
    this.#owner?.errorRecorded();
    return super.record(batch, origin);
  }

  override end(outcome: Outcome, value?: unknown): void {
    if (this.#isInCall) this.#owner?.lane.callEnded(this, outcome);
    this.#owner?.taskEnded();
    this.#owner = undefined;
    super.end(outcome, value);
  }
}
