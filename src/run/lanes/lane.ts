import { Queue } from '../../support/queue.js';
import type { Unit } from '../unit.js';
import type { Pace } from './pace.js';

/** All that is known of one key, or of a run without keys. */
export class Lane {
  readonly key: unknown;
  /** The user's limit on its places. A task keeps its place from when it may start until its last try ends. */
  readonly limit: number;
  /** The least time between two of its calls. */
  readonly interval: number;
  /** Whether an error in it skips the rest of it. */
  readonly failsFast: boolean;
  hasFailed = false;
  placed = 0;
  /** Those that were never given out, in order. The first `ready` of them have a place. */
  waiting: Queue<Unit> | undefined;
  ready = 0;
  /** How many had their turn while it had no room. */
  parked = 0;
  /** Whether it stands in line to give out one of those. */
  isInLine = false;
  /** How many tries are running. Only retries count them, as only they set a pace. */
  running = 0;
  pace: Pace | undefined;
  /** How many pauses are under way, its interval among them. */
  pauses = 0;
  #parkedRetries: Queue<Unit> | undefined;
  #parkedNew: Queue<Unit> | undefined;

  constructor(key: unknown, limit: number, interval: number, failsFast: boolean) {
    this.key = key;
    this.limit = limit;
    this.interval = interval;
    this.failsFast = failsFast;
  }

  /** How many more of its tasks could be called now, as far as pauses and its pace go. */
  get room(): number {
    // Its tasks are going to be skipped, and need not wait for that.
    if (this.hasFailed) return Infinity;
    if (this.pauses > 0) return 0;
    return Math.min(Math.floor(this.pace?.limit ?? Infinity) - this.running, this.interval > 0 ? 1 : Infinity);
  }

  /** Parks a unit, unless there is room and nobody is ahead of it. Returns whether it did. */
  park(unit: Unit, wasParked: boolean): boolean {
    // While nothing succeeds, a few tasks use up their attempts, which shows soon whether slowing down helps at all.
    const isFirst = wasParked || (unit.isRetry && this.pace?.hasSeenSuccess === false);
    if (this.room > 0 && (isFirst || !(unit.isRetry ? this.#parkedRetries?.size : this.parked))) return false;
    const queue = unit.isRetry ? (this.#parkedRetries ??= new Queue()) : (this.#parkedNew ??= new Queue());
    queue[isFirst ? 'unshift' : 'push'](unit);
    this.parked++;
    return true;
  }

  /** Takes out the next that is parked. Retries go first. */
  unpark(): Unit {
    this.parked--;
    return (this.#parkedRetries?.size ? this.#parkedRetries : this.#parkedNew)?.shift() as Unit;
  }
}
