import { Queue } from '../../support/queue.js';
import type { Unit } from '../unit.js';
import type { Lane, TaskAge } from './lane.js';

/** The tasks of one lane that were next while it had no free call, in the order that the lane asks for. */
export class ParkedTasks {
  readonly lane: Lane;
  readonly #retries = new Queue<Unit>();
  readonly #new = new Queue<Unit>();
  /** Those that were taken out to be called. If the lane is full again before their call, they are still first. */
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
    return this.#queueOf(ageOf(unit)).size > 0 || this.#queueOf(this.#preferredAge()).size > 0;
  }

  add(unit: Unit): void {
    const age = ageOf(unit);
    if (this.#goesFirst(unit)) this.#queueOf(age).unshift(unit);
    else this.#queueOf(age).push(unit);
    this.lane.taskQueued(age);
  }

  /** Takes out the next. There must be one. */
  take(): Unit {
    const preferred = this.#queueOf(this.#preferredAge());
    const other = preferred === this.#new ? this.#retries : this.#new;
    const unit = (preferred.size > 0 ? preferred : other).shift();
    this.#unparked.add(unit);
    this.lane.taskDequeued(ageOf(unit));
    return unit;
  }

  #queueOf(age: TaskAge): Queue<Unit> {
    return age === 'new' ? this.#new : this.#retries;
  }

  #preferredAge(): TaskAge {
    return this.lane.parkingOrder === 'new task first' ? 'new' : 'retry';
  }

  #goesFirst(unit: Unit): boolean {
    return this.#unparked.has(unit) || (ageOf(unit) === 'retry' && this.lane.parkingOrder === 'newest retry first');
  }
}

function ageOf({ attemptNumber = 1 }: Unit): TaskAge {
  return attemptNumber > 1 ? 'retry' : 'new';
}
