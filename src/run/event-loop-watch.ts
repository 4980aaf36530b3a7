import { hasFakeTimers, nextTurn } from '../support/time.js';

/** Reading the clock costs a part of a task, so it is read more rarely while the steps take no time. */
const MIN_STRIDE = 8;
const MAX_STRIDE = 32;
const MAX_BUSY_MS = 10;
/** After so long without a turn, the thread counts as blocked. A busy machine can take a shorter time from any program. */
export const BLOCKED_MS = 50;
// For when the clock stands still, as under fake timers.
const MAX_BUSY_STEPS = 65_536;
const MIN_WATCHED_STEPS = 1024;

/** Notices when tasks that finish at once, or block the thread, keep the event loop from turning, so that no timer or abort could fire. */
export class Pacer {
  #steps = 0;
  #stepsToCheck = MIN_STRIDE;
  #checkedAt: number | undefined;
  /** When the steps were first looked at since the event loop is known to have turned. */
  #since: number | undefined;
  /** Each pacer has its own: on workerd, a promise that one request made never settles in another. */
  #turn: Promise<void> | undefined;
  #isOverdue = false;
  #isBlocked = false;
  #lastStartAt: number | undefined;

  /** Counts one step of work. While the event loop is due a turn, it returns the promise of that turn. */
  step(): Promise<void> | undefined {
    this.#steps++;
    if (--this.#stepsToCheck === 0) this.#check();
    return this.#isOverdue ? this.#turn : undefined;
  }

  /** Whether a task should wait for the turn that `step` gives. Unlike that, this reads the clock every time. */
  isBlocked(): boolean {
    const [before, now] = [this.#lastStartAt, Date.now()];
    this.#lastStartAt = now;
    if (now === (before ?? now) || hasFakeTimers()) return this.#isBlocked;
    if (!this.#turn) this.#watch(now);
    else if (now - (this.#since ?? now) >= BLOCKED_MS) this.#isOverdue = this.#isBlocked = true;
    return this.#isBlocked;
  }

  #check(): void {
    const now = Date.now();
    this.#stepsToCheck = now === this.#checkedAt ? MAX_STRIDE : MIN_STRIDE;
    this.#checkedAt = now;
    const busyMs = now - (this.#since ?? now);
    if (this.#turn) this.#isOverdue ||= busyMs >= MAX_BUSY_MS || this.#steps >= MAX_BUSY_STEPS;
    else if (this.#since === undefined) this.#since = now;
    // Most runs are over by now, and never pay for an immediate.
    else if (busyMs !== 0 || this.#steps >= MIN_WATCHED_STEPS) this.#watch(now);
  }

  #watch(now: number): void {
    this.#since = now;
    this.#turn = nextTurn().then(async () => {
      // This turn may have begun after the part of the loop in which signals and timers are heard.
      if (this.#isBlocked) await nextTurn();
      // So that the next start is watched, however soon it comes.
      if (this.#isBlocked) this.#lastStartAt = 0;
      this.#steps = 0;
      this.#turn = undefined;
      this.#isOverdue = this.#isBlocked = false;
    });
  }
}
