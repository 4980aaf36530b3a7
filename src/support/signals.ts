import { setMaxListeners } from 'node:events';
import { invalidArgument } from './options/checks.js';
import { orElse, read } from './untrusted.js';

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
