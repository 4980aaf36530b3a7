import { Queue } from '../../support/queue.js';
import type { Unit } from '../unit.js';
import type { Lane } from './lane.js';

/** The tasks of one lane that had their turn while it had no room, in the order that the lane asks for. */
export class ParkedTasks {
  readonly lane: Lane;
  readonly #retries = new Queue<Unit>();
  readonly #new = new Queue<Unit>();
  /** Those that were taken out for their turn. If the room is gone again before their call, they are still first. */
  readonly #unparked: WeakSet<Unit>;

  constructor(lane: Lane, unparked: WeakSet<Unit>) {
    this.lane = lane;
    this.#unparked = unparked;
  }

  get size(): number {
    return this.#retries.size + this.#new.size;
  }

  /** Whether one of them has to be called before `unit`. */
  isAnyAheadOf(unit: Unit): boolean {
    if (this.#goesFirst(unit)) return false;
    return isRetry(unit) ? this.#retries.size > 0 : this.size > 0;
  }

  add(unit: Unit): void {
    const queue = isRetry(unit) ? this.#retries : this.#new;
    if (this.#goesFirst(unit)) queue.unshift(unit);
    else queue.push(unit);
    this.lane.taskQueued();
  }

  /** Takes out the next. There must be one. */
  take(): Unit {
    const unit = (this.#retries.size > 0 ? this.#retries : this.#new).shift();
    this.#unparked.add(unit);
    this.lane.taskDequeued();
    return unit;
  }

  #goesFirst(unit: Unit): boolean {
    return this.#unparked.has(unit) || (isRetry(unit) && this.lane.parkingOrder === 'newest retry first');
  }
}

function isRetry({ attemptNumber = 1 }: Unit): boolean {
  return attemptNumber > 1;
}
