import { type Linked, Roster } from '../../support/roster.js';
import { MAX_DELAY } from '../../support/time.js';

interface Clock extends Linked<Clock> {
  /** Edge runtimes give a number. */
  timer: Partial<NodeJS.Timeout> | undefined;
}

/** Timers that keep the process alive only while somebody waits for them. One that does is enough: the oldest. */
export class Clocks {
  readonly #clocks = new Roster<Clock>();
  #areNeeded = false;

  /** Calls `callback` in `ms`. Returns what cancels it. */
  set(ms: number, callback: () => void): () => void {
    const ring = (): void => {
      this.#stop(clock);
      callback();
    };
    const clock: Clock = { previous: undefined, next: undefined, timer: setTimeout(ring, Math.min(ms, MAX_DELAY)) };
    clock.timer?.unref?.();
    this.#clocks.add(clock);
    this.setNeeded(this.#areNeeded);
    return () => this.#stop(clock);
  }

  setNeeded(areNeeded: boolean): void {
    this.#areNeeded = areNeeded;
    this.#clocks.first?.timer?.[areNeeded ? 'ref' : 'unref']?.();
  }

  clear(): void {
    while (this.#clocks.first) this.#stop(this.#clocks.first);
  }

  #stop(clock: Clock): void {
    if (clock.timer === undefined) return;
    clearTimeout(clock.timer as NodeJS.Timeout);
    clock.timer = undefined;
    this.#clocks.delete(clock);
    this.setNeeded(this.#areNeeded);
  }
}
