import type { Clocks } from './clocks.js';

// A refusal takes a fifth off the limit. Where that is small, a success's one more is a large step, so it takes more.
const CUT_SHARE = 0.2;
const MIN_CUT = 1.5;
/** Tasks may wait for each other, so that no success can come until the limit rises by itself. */
const RECOVERY_MS = 10_000;
/** After so many tasks in a row have used up their attempts, slowing down is not what the server needs. */
const MAX_LOSSES = 8;

/** How many of a lane's tasks may run, since a server has refused one. Each refusal lowers it, and each success raises it. */
export class Pace {
  /** `Infinity` where only the user's limit holds. */
  limit = Infinity;
  hasSeenSuccess = false;
  readonly #clocks: Clocks;
  readonly #onRise: () => void;
  /** Where lowering began. Past that, time raises the limit only while it holds a task back. */
  #start = 0;
  #losses = 0;
  #stopClock: (() => void) | undefined;

  constructor(clocks: Clocks, onRise: () => void) {
    this.#clocks = clocks;
    this.#onRise = onRise;
  }

  /** `most` is the user's limit, or with none the number that run. */
  refused(most: number): void {
    if (this.#losses >= MAX_LOSSES) return;
    this.#start = Math.max(this.#start, most);
    const limit = Math.min(this.limit, most);
    this.limit = Math.max(1, limit - Math.max(limit * CUT_SHARE, MIN_CUT));
    this.stop();
    this.recover();
  }

  succeeded(usersLimit: number): void {
    this.#losses = 0;
    this.hasSeenSuccess = true;
    if (++this.limit >= usersLimit) this.#lift();
  }

  /** Hears that a task has used up its attempts. */
  lost(): void {
    if (++this.#losses >= MAX_LOSSES) this.#lift();
  }

  /** Makes sure that time is going to raise the limit. */
  recover(): void {
    this.#stopClock ??= this.#clocks.set(RECOVERY_MS, () => {
      this.#stopClock = undefined;
      if (++this.limit < this.#start) this.recover();
      this.#onRise();
    });
  }

  stop(): void {
    this.#stopClock?.();
    this.#stopClock = undefined;
  }

  #lift(): void {
    this.limit = Infinity;
    this.stop();
  }
}
