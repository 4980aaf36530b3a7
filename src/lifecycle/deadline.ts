import { after } from '../support/time.js';

/** A timer that is later than this was held up by a blocked thread. */
const SLACK_MS = 10;

interface DeadlineEvents {
  readonly onReserve: () => void;
  readonly onDeadline: () => void;
}

/** The clocks of one shutdown. Timers cannot fire while the thread is blocked, so it reads the time as well. */
export class Deadline {
  readonly timeout: number;
  readonly #reserve: number;
  /** When the time is up, by `performance.now`. */
  readonly #at: number;
  readonly #stopClocks: ((() => void) | undefined)[] = [];
  /** `blocked` is past the deadline, with the timer still to fire. */
  #state: 'ahead' | 'blocked' | 'reached' = 'ahead';
  #unblockedAt = -Infinity;

  /** Starts the clocks. */
  constructor(timeout: number, reserve: number, { onReserve, onDeadline }: DeadlineEvents) {
    this.timeout = timeout;
    this.#reserve = reserve;
    this.#at = performance.now() + timeout;
    if (timeout === Infinity) return;
    const reached = (): void => {
      this.#state = 'reached';
      onDeadline();
    };
    this.#stopClocks.push(after(timeout - reserve, onReserve), after(timeout, reached));
  }

  /** How many milliseconds after closing began the reserve starts. */
  get reserveStart(): number {
    return this.timeout - this.#reserve;
  }

  /** Whether the code that has just had the thread, and was called at `since`, is what blocked it past the deadline. */
  wasBlockedBy(since: number): boolean {
    const now = performance.now();
    if (this.#state !== 'ahead' || since > this.#at || now < this.#at + SLACK_MS) return false;
    this.#state = 'blocked';
    this.#unblockedAt = now;
    return true;
  }

  /** Calls `expire` for a stop that began at `since`: now, or once it has had the reserve that a block took from it. */
  enforce(since: number, expire: () => void): void {
    const reserveEnds = Math.max(since, this.#unblockedAt) + this.#reserve;
    const owed = reserveEnds - Math.max(performance.now(), this.#at);
    if (owed < 1) expire();
    else this.#stopClocks.push(after(owed, expire));
  }

  stop(): void {
    for (const stopClock of this.#stopClocks) stopClock?.();
  }
}
