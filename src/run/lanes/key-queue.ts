import { Roster } from '../../support/roster.js';
import type { Unit } from '../unit.js';
import { KeyedUnit, type KeyOwner } from './keyed-unit.js';
import type { Lane } from './lane.js';

/** What a key's queue needs of the layer that has all keys. */
export interface KeyQueueHost {
  readonly isCancelled: boolean;
  readonly hasRetry: boolean;
  /** Called when one of a key's slots has become free. */
  slotFreed(queue: KeyQueue): void;
}

/**
 * The tasks of one key that were never given out, in order. The first few are ready: each of those has one of
 * the key's slots, and keeps it until its last attempt ends. The others wait for their key.
 */
export class KeyQueue implements KeyOwner {
  readonly lane: Lane;
  readonly #host: KeyQueueHost;
  readonly #tasks = new Roster<KeyedUnit>();
  #ready = 0;
  #slotsInUse = 0;

  constructor(lane: Lane, host: KeyQueueHost) {
    this.lane = lane;
    this.#host = host;
  }

  get isRetried(): boolean {
    return this.#host.hasRetry;
  }

  get slotsInUse(): number {
    return this.#slotsInUse;
  }

  add(unit: Unit): void {
    this.#tasks.add(new KeyedUnit(unit, this));
  }

  /** Whether a task waits for its key, and one of the key's `slots` is free. */
  canPromote(slots: number): boolean {
    return this.#slotsInUse < slots && this.#ready < this.#tasks.size;
  }

  /** Gives a slot to the first task that waits for its key, and so makes it ready. */
  promote(): void {
    this.#slotsInUse++;
    this.#ready++;
    this.lane.taskQueued('new');
  }

  /** Takes out the first task, which must be ready. */
  takeReady(): Unit {
    this.#ready--;
    this.lane.taskDequeued('new');
    return this.#tasks.shift();
  }

  errorRecorded(): void {
    // The failures that a cancel brings out would have been retried. They must not make the key look failed.
    if (this.lane.limits.failFast && !this.#host.isCancelled) this.lane.fail();
  }

  taskEnded(): void {
    this.#slotsInUse--;
    this.#host.slotFreed(this);
  }
}
