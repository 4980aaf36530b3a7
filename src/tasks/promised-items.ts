import { types } from 'node:util';
import { orElse } from '../support/untrusted.js';
import type { Source } from './options.js';

/**
 * The items that are promises, and whose task has not been called. Such work is under way already, and Node would
 * crash if it failed before its turn.
 */
export class PromisedItems {
  readonly #indexes = new Map<unknown, number>();

  /** Guards the promises among items that can be looked at without being used up, if there are any. */
  static among(items: Source<unknown>): PromisedItems | undefined {
    if (!Array.isArray(items) && !types.isSet(items)) return undefined;
    let found: PromisedItems | undefined;
    const list: readonly unknown[] = Array.isArray(items) ? items : [...items];
    for (let index = 0; index < list.length; index++) {
      if (isPromise(list[index])) (found ??= new PromisedItems()).guard(list[index], index);
    }
    return found;
  }

  /** Keeps a promise's rejection from crashing the process. */
  guard(promise: unknown, index: number): void {
    onRejection(promise, () => {});
    this.#indexes.set(promise, index);
  }

  /** Leaves an item to its task. */
  take(item: unknown): void {
    this.#indexes.delete(item);
  }

  /** Calls `report` whenever one of the items that no task took turns out to have failed. */
  watchSkipped(report: (error: unknown, item: unknown, index: number) => void): void {
    for (const [item, index] of this.#indexes) onRejection(item, (error) => report(error, item, index));
    this.#indexes.clear();
  }
}

/** Whether a value is a promise of the kind whose rejection Node watches. */
export function isPromise(value: unknown): boolean {
  return typeof value === 'object' && types.isPromise(value);
}

// A subclass's own `then` may start work that is meant to be lazy.
function onRejection(promise: unknown, callback: (error: unknown) => void): void {
  orElse(() => void Promise.prototype.then.call(promise, undefined, callback), undefined);
}
