import { hasFakeTimers, nextTurn } from '../support/time.js';

/** Reading the clock costs a part of a task, so it is read every few steps, and more rarely while those take no time. */
const MIN_STEPS_PER_READING = 8;
const MAX_STEPS_PER_READING = 32;
/** After so long without a turn of the event loop, a run lets it have one. */
const MAX_BUSY_MS = 10;
/** After so long without a turn, the thread counts as blocked. A busy machine can take a shorter time from any program. */
export const BLOCKED_MS = 50;
// These stand in for the clock when that stands still, as under fake timers.
const MAX_BUSY_STEPS = 65_536;
const MIN_WATCHED_STEPS = 1024;

/**
 * Notices when a run keeps the event loop from turning, so that no timer or signal could cancel it. That happens with
 * many tasks that end at once, as in `map(millionItems, (item) => item.id)`, and with a few that each block the thread.
 *
 * It asks for a turn of the loop, and counts the time and the steps until that comes. If they grow too large, the run
 * waits for the turn before it starts more tasks.
 */
export class EventLoopWatch {
  /** `overdue` pauses the run after the tasks that it is starting, and `blocked` before the next one. */
  #state: 'fine' | 'overdue' | 'blocked' = 'fine';
  /** The turn that was asked for. Each watch has its own: on workerd, a promise of one request never settles in another. */
  #turn: Promise<void> | undefined;
  /** When that turn was asked for, or before the first one, when the clock was first read. */
  #busySince: number | undefined;
  #steps = 0;
  #stepsUntilReading = MIN_STEPS_PER_READING;
  #lastReading: number | undefined;
  #lastStartAt: number | undefined;

  /** Counts one step of work. While the run should wait for a turn, it returns the promise of that turn. */
  countStep(): Promise<void> | undefined {
    this.#steps++;
    this.#stepsUntilReading--;
    if (this.#stepsUntilReading === 0) this.#readClock();
    return this.#state === 'fine' ? undefined : this.#turn;
  }

  /** Call it before each start in a run that can be interrupted. Returns whether the task should wait for the turn. */
  checkIfBlocked(): boolean {
    const now = Date.now();
    const hasTimePassed = this.#lastStartAt !== undefined && this.#lastStartAt !== now;
    this.#lastStartAt = now;
    if (hasTimePassed && !hasFakeTimers()) {
      if (!this.#turn) this.#askForTurn(now);
      else if (this.#busyMs(now) >= BLOCKED_MS) this.#state = 'blocked';
    }
    return this.#state === 'blocked';
  }

  #readClock(): void {
    const now = Date.now();
    this.#stepsUntilReading = now === this.#lastReading ? MAX_STEPS_PER_READING : MIN_STEPS_PER_READING;
    this.#lastReading = now;
    if (this.#turn) {
      const isOverdue = this.#busyMs(now) >= MAX_BUSY_MS || this.#steps >= MAX_BUSY_STEPS;
      if (isOverdue && this.#state === 'fine') this.#state = 'overdue';
    } else if (this.#busySince === undefined) {
      // Most runs are over before the second reading, and never pay for a turn.
      this.#busySince = now;
    } else if (this.#busyMs(now) !== 0 || this.#steps >= MIN_WATCHED_STEPS) {
      this.#askForTurn(now);
    }
  }

  #busyMs(now: number): number {
    return now - (this.#busySince ?? now);
  }

  #askForTurn(now: number): void {
    this.#busySince = now;
    this.#turn = nextTurn().then(async () => {
      if (this.#state === 'blocked') {
        // This turn may have begun after the part of the loop in which signals and timers are handled.
        await nextTurn();
        // So that the next start asks for a turn, however soon it comes.
        this.#lastStartAt = 0;
      }
      this.#state = 'fine';
      this.#steps = 0;
      this.#turn = undefined;
    });
  }
}
