import { type Linked, Roster } from '../../support/roster.js';
import { MAX_DELAY } from '../../support/time.js';

interface Timer extends Linked<Timer> {
  /** Edge runtimes give a number, which has no `ref`. It is gone once the timer has fired or was stopped. */
  handle: (Partial<NodeJS.Timeout> & Parameters<typeof clearTimeout>[0]) | undefined;
}

/**
 * The timers of a run's lanes, such as pauses. They keep the process alive only while a task waits for them. One timer
 * is enough for that, so only the oldest is ever ref'd.
 */
export class LaneTimers {
  readonly #timers = new Roster<Timer>();
  readonly #afterEach: () => void;
  #areAwaited = false;

  /** `afterEach` is called whenever a timer has fired. */
  constructor(afterEach: () => void) {
    this.#afterEach = afterEach;
  }

  get isEmpty(): boolean {
    return this.#timers.size === 0;
  }

  /** Calls `callback` in `ms`. Returns what cancels the call. */
  set(ms: number, callback: () => void): () => void {
    const fire = (): void => {
      this.#stop(timer);
      callback();
      this.#afterEach();
    };
    const timer: Timer = { previous: undefined, next: undefined, handle: setTimeout(fire, Math.min(ms, MAX_DELAY)) };
    timer.handle?.unref?.();
    this.#timers.add(timer);
    this.#refOldest();
    return () => this.#stop(timer);
  }

  /** Says whether anything waits for the timers, so that the process must not end before them. */
  setAwaited(areAwaited: boolean): void {
    this.#areAwaited = areAwaited;
    this.#refOldest();
  }

  /** Cancels them all. */
  clear(): void {
    while (this.#timers.first) this.#stop(this.#timers.first);
  }

  #refOldest(): void {
    const handle = this.#timers.first?.handle;
    if (this.#areAwaited) handle?.ref?.();
    else handle?.unref?.();
  }

  #stop(timer: Timer): void {
    if (timer.handle === undefined) return;
    clearTimeout(timer.handle);
    timer.handle = undefined;
    this.#timers.delete(timer);
    this.#refOldest();
  }
}
