import { currentProcess } from './platform.js';

/** A longer delay makes setTimeout fire at once. */
export const MAX_DELAY = 2 ** 31 - 1;

const firstSetTimeout = setTimeout;

/** Whether a test has taken over the timers, so that their time says nothing of the event loop. */
export function hasFakeTimers(): boolean {
  return setTimeout !== firstSetTimeout || 'clock' in setTimeout;
}

/** Calls `callback` after `ms`, however long that is, and never for `Infinity`. Returns what cancels the call. */
export function after(ms: number, callback: () => void): (() => void) | undefined {
  return startTimer(ms, callback, setTimeout);
}

/** Like `after`, but the wait does not keep the process alive. */
export function afterUnref(ms: number, callback: () => void): (() => void) | undefined {
  return startTimer(ms, callback, (step, delay) => setTimeout(step, delay).unref());
}

function startTimer(
  ms: number,
  callback: () => void,
  setTimer: (step: () => void, delay: number) => NodeJS.Timeout,
): (() => void) | undefined {
  if (ms === Infinity) return undefined;
  let timer: NodeJS.Timeout;
  const arm = (left: number): void => {
    timer = left > MAX_DELAY ? setTimer(() => arm(left - MAX_DELAY), MAX_DELAY) : setTimer(callback, left);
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

/**
 * Resolves once the event loop has turned. Where Node's timers are, fake ones leave it alone, so no test hangs on it.
 */
export function nextTurn(): Promise<void> {
  const timers = currentProcess()?.getBuiltinModule?.('node:timers/promises');
  return timers?.scheduler?.yield() ?? new Promise((resolve) => setTimeout(resolve, 0));
}

/** Resolves once the signals and timers that are due have been handled. One turn may begin after their part of the loop. */
export function fullTurn(): Promise<void> {
  return nextTurn().then(nextTurn);
}
