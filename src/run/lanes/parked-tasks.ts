import { Queue } from '../../support/queue.js';
import type { Unit } from '../unit.js';
import type { Lane, Turn } from './lane.js';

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
    return this.#queueOf(turnOf(unit)).size > 0 || this.#queueOf(this.#preferredTurn()).size > 0;
  }

  add(unit: Unit): void {
    const turn = turnOf(unit);
    if (this.#goesFirst(unit)) this.#queueOf(turn).unshift(unit);
    else this.#queueOf(turn).push(unit);
    this.lane.taskQueued(turn);
  }

  /** Takes out the next. There must be one. */
  take(): Unit {
    const preferred = this.#queueOf(this.#preferredTurn());
    const other = preferred === this.#new ? this.#retries : this.#new;
    const unit = (preferred.size > 0 ? preferred : other).shift();
    this.#unparked.add(unit);
    this.lane.taskDequeued(turnOf(unit));
    return unit;
  }

  #queueOf(turn: Turn): Queue<Unit> {
    return turn === 'first' ? this.#new : this.#retries;
  }

  #preferredTurn(): Turn {
    return this.lane.parkingOrder === 'new task first' ? 'first' : 'retry';
  }

  #goesFirst(unit: Unit): boolean {
    return this.#unparked.has(unit) || (turnOf(unit) === 'retry' && this.lane.parkingOrder === 'newest retry first');
  }
}

function turnOf({ attemptNumber = 1 }: Unit): Turn {
  return attemptNumber > 1 ? 'retry' : 'first';
}
