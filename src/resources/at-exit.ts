import { currentProcess } from '../support/platform.js';

// Node warns from the eleventh listener of an event, so all callbacks share one.
const callbacks = new Set<() => void>();

/** Calls `callback` if the process exits. Returns the undo. */
export function atExit(callback: () => void): () => void {
  if (callbacks.size === 0) currentProcess()?.on?.('exit', callAll);
  callbacks.add(callback);
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0) currentProcess()?.off?.('exit', callAll);
  };
}

function callAll(): void {
  for (const callback of callbacks) callback();
}
