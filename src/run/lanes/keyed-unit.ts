import type { Batch } from '../../errors/batch.js';
import type { Linked } from '../../support/roster.js';
import type { Task } from '../options.js';
import { type Origin, type Outcome, type Unit, UnitLayer } from '../unit.js';
import type { Lane } from './lane.js';

/** What a task under `perKey` tells its key. */
export interface KeyOwner {
  readonly lane: Lane;
  errorRecorded(): void;
  taskEnded(): void;
}

/** A task under `perKey`. `retry` wraps this, so it sees a call for each attempt, but one end. */
export class KeyedUnit extends UnitLayer implements Linked<KeyedUnit> {
  previous: KeyedUnit | undefined;
  next: KeyedUnit | undefined;
  #owner: KeyOwner | undefined;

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
    const lane = this.#owner?.lane;
    if (lane?.limits.interval) lane.pause(lane.limits.interval);
    return super.call(task);
  }

  override record(batch: Batch, origin: Origin): boolean {
    this.#owner?.errorRecorded();
    return super.record(batch, origin);
  }

  override end(outcome: Outcome, value?: unknown): void {
    this.#owner?.taskEnded();
    this.#owner = undefined;
    super.end(outcome, value);
  }
}
