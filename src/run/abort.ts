import { setMaxListeners } from 'node:events';
import { coded, invalidArgument } from '../support/checks.js';
import { define, orElse, read } from '../support/untrusted.js';

/** An abort that has happened. The reason can be any value, so it needs a box. */
export interface Abort {
  readonly reason: unknown;
  /** Set if it is not the abort of the task that is judged, which may well fail by aborts of its own. */
  readonly isDistant?: boolean;
}

class AbortError extends Error {
  static {
    define(AbortError.prototype, 'name', 'AbortError', false);
  }
}

class TimeoutError extends Error {
  static {
    define(TimeoutError.prototype, 'name', 'TimeoutError', false);
  }
}

/** The reason for a stop that is not a failure in itself. */
export function abortError(message: string, options?: ErrorOptions): Error {
  return new AbortError(message, options);
}

/** The failure of something that took longer than `ms`. */
export function timeoutError(ms: number, detail = ''): Error {
  return new TimeoutError(`timed out after ${ms} ms${detail}`);
}

/** The failure of a task that nobody waits for any more. */
export function abandonedError(message: string): Error {
  return coded('MERROR_ABANDONED', new Error(message));
}

/** Whether an error is a reason that this library aborted with. A failure behind it was recorded already. */
export function isOwnReason(error: Error): boolean {
  return orElse(() => error instanceof AbortError || error instanceof TimeoutError, false);
}

/** Throws unless `signal` is absent or an AbortSignal, of any realm. */
export function checkSignal(signal: unknown): void {
  if (signal === undefined) return;
  if (typeof read(signal, 'aborted') !== 'boolean' || typeof read(signal, 'addEventListener') !== 'function') {
    throw invalidArgument('signal', 'an AbortSignal', signal);
  }
}

/** A controller whose signal any number of tasks may listen to without a warning. */
export function sharedController(): AbortController {
  const controller = new AbortController();
  // Where signals are not Node's own, it refuses them, and they have no limit.
  orElse(() => setMaxListeners(Infinity, controller.signal), undefined);
  return controller;
}

// Listeners on one signal cost quadratic time and warn from the eleventh, so all who watch a signal share one.
const watchers = new WeakMap<AbortSignal, { readonly callbacks: Set<() => void>; readonly listener: () => void }>();

/** Calls `callback` when a live signal aborts. Returns what stops the watch. */
export function watchAbort(signal: AbortSignal, callback: () => void): () => void {
  let watcher = watchers.get(signal);
  if (!watcher) {
    const all = new Set<() => void>();
    watcher = { callbacks: all, listener: () => all.forEach((each) => each()) };
    watchers.set(signal, watcher);
  }
  const { callbacks, listener } = watcher;
  if (callbacks.size === 0) signal.addEventListener('abort', listener);
  callbacks.add(callback);
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0) signal.removeEventListener('abort', listener);
  };
}
