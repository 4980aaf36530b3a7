import { type Batch, without } from '../errors/batch.js';
import { originalOf } from '../errors/normalize.js';
import { isObject } from '../support/untrusted.js';

/** What one task has reported, so that an error that it goes on to throw is recorded once. */
export class Reported {
  // Weak, or a task that runs for long would hold on to the errors that `maxErrors` dropped.
  readonly #objects = new WeakMap<object, number>();
  readonly #primitives = new Map<unknown, number>();
  #dropped = 0;

  /** Notes a report. */
  add(batch: Batch): void {
    for (const { error } of batch.entries) this.#adjust(error, 1);
    this.#dropped += batch.dropped;
  }

  /** The part of a throw that is new. Each report cancels one occurrence, as one error can stand for many failures. */
  subtractFrom(batch: Batch): Batch {
    const fresh = without(batch, (error) => this.#adjust(error, -1) > 0);
    const repeated = fresh.entries.length === 0 && batch.dropped <= this.#dropped;
    return repeated ? { entries: [], dropped: 0 } : fresh;
  }

  /** Changes an error's count, and returns what it was. */
  #adjust(error: Error, change: number): number {
    const key = originalOf(error);
    const count = (isObject(key) ? this.#objects.get(key) : this.#primitives.get(key)) ?? 0;
    if (isObject(key)) this.#objects.set(key, count + change);
    else this.#primitives.set(key, count + change);
    return count;
  }
}
