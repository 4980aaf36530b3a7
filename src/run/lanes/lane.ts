import type { Queue } from '../../support/queue.js';
import { after } from '../../support/time.js';
import type { Unit } from '../unit.js';

/** All that is known of one key, or of a run without keys. */
export class Lane {
  readonly key: unknown;
  /** How many of its tasks may have a place. A task keeps its place from when it may start until its last try ends. */
  readonly limit: number;
  placed = 0;
  /** Those that wait for a place. */
  waiting: Queue<Unit> | undefined;
  /** Those whose turn came during a pause. */
  parked: Unit[] | undefined;
  /** Whether an error in it skips the rest of it. */
  readonly failsFast: boolean;
  hasFailed = false;
  /** What stops the clock of each pause. Pauses that overlap end with the last. */
  #pauses: Set<(() => void) | undefined> | undefined;

  constructor(key: unknown, limit: number, failsFast: boolean) {
    this.key = key;
    this.limit = limit;
    this.failsFast = failsFast;
  }

  get isPaused(): boolean {
    return this.#pauses !== undefined;
  }

  /** `onOver` is called when no other pause is left either. */
  pause(ms: number, onOver: () => void): void {
    const pauses = (this.#pauses ??= new Set());
    const stopClock = after(ms, () => pauses.delete(stopClock) && pauses.size === 0 && onOver());
    pauses.add(stopClock);
  }

  /** Ends its pauses, and gives those that were parked. */
  resume(): Unit[] {
    const parked = this.parked ?? [];
    for (const stopClock of this.#pauses ?? []) stopClock?.();
    this.#pauses = this.parked = undefined;
    return parked;
  }
}
