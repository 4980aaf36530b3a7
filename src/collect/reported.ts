// A throw nearly always repeats a recent report.
import { type Batch, without } from '../errors/batch.js';
import { originalOf } from '../errors/normalize.js';
import { isObject } from '../support/untrusted.js';

const SPARE_PRIMITIVES = 1000;

/** Errors that one task has recorded, so that each is recorded once although it comes again. */
export class Reported {
  // Weak, or a task that runs for long would hold on to the errors that `maxErrors` dropped.
  readonly #objects = new WeakMap<object, number>();
  readonly #primitives = new Map<unknown, number>();
  readonly #maxPrimitives: number;
  #dropped = 0;

  /** Strings and the like cannot be held weakly, so it forgets them once there are well over `maxErrors`. */
  constructor(maxErrors: number) {
    this.#maxPrimitives = maxErrors + SPARE_PRIMITIVES;
  }

  /** Notes a report. */
  add(batch: Batch): void {
    if (this.#primitives.size > this.#maxPrimitives) this.#primitives.clear();
    for (const { error } of batch.entries) this.#adjust(error, 1);
    this.#dropped += batch.dropped;
  }

  /** The part of a batch that is new. Each report cancels one occurrence, as one error can stand for many failures. */
  subtractFrom(batch: Batch): Batch {
    const { entries, first } = without(batch, (error) => this.#adjust(error, -1) > 0);
    // Errors that were only counted are taken for the same ones, unless they come with nothing but new entries.
    const isNew = entries.length > 0 && entries.length === batch.entries.length;
    const repeated = isNew ? 0 : Math.min(batch.dropped, this.#dropped);
    this.#dropped -= repeated;
    return { entries, dropped: batch.dropped - repeated, first };
  }

  /** Changes an error's count, and returns what it was. */
  #adjust(error: Error, change: number): number {
    const key = originalOf(error);
    const count = (isObject(key) ? this.#objects.get(key) : this.#primitives.get(key)) ?? 0;
    if (count + change < 0) return 0;
    if (isObject(key)) this.#objects.set(key, count + change);
    else this.#primitives.set(key, count + change);
    return count;
  }
}
