import type { Batch } from '../errors/batch.js';
import { toError } from '../errors/normalize.js';
import type { Details } from './options.js';
import { batchOf, placeOf } from './place.js';
import { type Scope, storage } from './scope.js';
import { asEntry, handOver } from './uncollected.js';

/**
 * Reports an error to the innermost builder or group, and lets the work go on. Its path has the label of the enclosing
 * task, then those of `withLabel`, then that of `details`. With no builder or group in context, the error goes to the
 * `onUncollected` handler. It never throws.
 *
 * @returns Whether a builder or group took the error. `null` and `undefined` are skipped, and give `false`.
 * @example
 * await cache.set(key, value).catch(addToContext);
 */
export function addToContext(error: unknown, details?: Details): boolean {
  if (error === undefined || error === null) return false;
  const scope = storage.getStore();
  if (scope) return deliver(scope, batchOf(error, details));
  handOver({ error: toError(error), path: placeOf(details).path });
  return false;
}

/** The signal of the enclosing task, at any depth of calls, or `undefined` outside a task. */
export function currentSignal(): AbortSignal | undefined {
  return storage.getStore()?.task?.signal;
}

/** @internal Gives a batch that is not empty to a scope, or else to the `onUncollected` handler. */
export function deliver(scope: Scope | undefined, batch: Batch): boolean {
  try {
    if (scope) return scope.report(batch);
  } catch {
    // A late report climbs through every run that has ended, and a long enough chain of them overflows the stack.
  }
  handOver(asEntry(batch));
  return false;
}
