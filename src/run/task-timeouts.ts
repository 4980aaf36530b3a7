import { after, hasFakeTimers, nextTurn } from '../support/time.js';

/** The attempts whose time began in the same millisecond, and the same turn of the event loop. */
interface SharedTimer<T> {
  readonly startedAt: number;
  readonly ms: number;
  readonly members: T[];
  /** How many of them have not left. */
  waiting: number;
  readonly leave: () => void;
}

/** The timeouts of a run's attempts, with one timer for all that start together. A timer costs more than a task does. */
export class TaskTimeouts<T> {
  readonly #onTimeout: (member: T, ms: number) => void;
  /** The timer that the next attempt may join. */
  #latest: SharedTimer<T> | undefined;
  #isAwaitingTurn = false;

  /** `onTimeout` may be called for a member that has left, too. */
  constructor(onTimeout: (member: T, ms: number) => void) {
    this.#onTimeout = onTimeout;
  }

  /** Starts a timeout. Returns what cancels it, which must be called at most once. */
  start(member: T, ms: number): () => void {
    // Fake timers can move on while the clock and the event loop do not, so under them no timer is shared.
    const now = hasFakeTimers() ? NaN : Date.now();
    if (this.#latest?.startedAt !== now || this.#latest.ms !== ms) this.#latest = this.#startTimer(now, ms);
    this.#latest.members.push(member);
    this.#latest.waiting++;
    return this.#latest.leave;
  }

  #startTimer(startedAt: number, ms: number): SharedTimer<T> {
    if (!this.#isAwaitingTurn) this.#stopSharingAtNextTurn();
    const retire = (): void => {
      if (this.#latest === timer) this.#latest = undefined;
      stopClock?.();
    };
    const leave = (): void => {
      timer.waiting--;
      if (timer.waiting === 0) retire();
    };
    const stopClock = after(ms, () => {
      retire();
      for (const member of timer.members) this.#onTimeout(member, ms);
    });
    const timer: SharedTimer<T> = { startedAt, ms, members: [], waiting: 0, leave };
    return timer;
  }

  /** A test may have stopped `Date.now`, and then the same millisecond never ends. */
  #stopSharingAtNextTurn(): void {
    this.#isAwaitingTurn = true;
    void nextTurn().then(() => {
      this.#isAwaitingTurn = false;
      this.#latest = undefined;
    });
  }
}
