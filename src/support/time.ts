import { scheduler } from 'node:timers/promises';

// A longer delay makes setTimeout fire at once.
const MAX_DELAY = 2 ** 31 - 1;

/**
 * Calls `callback` after `ms`, however long that is, and never for `Infinity`. Returns what cancels it.
 * Unless it `holdsProcess`, the process may end first.
 */
export function after(ms: number, callback: () => void, holdsProcess = true): (() => void) | undefined {
  if (ms === Infinity) return undefined;
  let timer: NodeJS.Timeout;
  const arm = (left: number): void => {
    timer = left > MAX_DELAY ? setTimeout(() => arm(left - MAX_DELAY), MAX_DELAY) : setTimeout(callback, left);
    if (!holdsProcess) timer.unref();
  };
  arm(ms);
  return () => clearTimeout(timer);
}

/** Whether `work` fulfils within `ms`. It rejects if `work` does. */
export function within(ms: number, work: PromiseLike<unknown>): Promise<boolean> {
  let stopClock: (() => void) | undefined;
  return new Promise<boolean>((resolve, reject) => {
    stopClock = after(ms, () => resolve(false));
    work.then(() => resolve(true), reject);
  }).finally(() => stopClock?.());
}

let turn: Promise<void> | undefined;

/**
 * Resolves once the event loop has turned, and is the same promise until then.
 * Unlike `setImmediate`, fake timers leave it alone, so users' tests do not hang on it.
 */
export function nextTurn(): Promise<void> {
  turn ??= scheduler.yield().then(() => {
    turn = undefined;
  });
  return turn;
}

const STEPS_PER_CHECK = 8;
const MAX_BUSY_MS = 10;
// For when fake timers hold the clock still.
const MAX_BUSY_STEPS = 65_536;

/** Notices when tasks that finish at once keep the event loop from turning, so that no timer or abort could fire. */
export class Pacer {
  #steps = 0;
  #turn: Promise<void> | undefined;
  #busySince = 0;
  #overdue = false;

  /** Counts one step of work. While the event loop is due a turn, it returns the promise of that turn. */
  step(): Promise<void> | undefined {
    if (++this.#steps % STEPS_PER_CHECK !== 0 && !this.#overdue) return undefined;
    const coming = nextTurn();
    if (coming !== this.#turn) {
      this.#turn = coming;
      this.#steps = 0;
      this.#busySince = Date.now();
    }
    this.#overdue = Date.now() - this.#busySince >= MAX_BUSY_MS || this.#steps >= MAX_BUSY_STEPS;
    return this.#overdue ? coming : undefined;
  }
}
