// An item that is a promise is work under way. Node would crash if it failed before its turn, so it is given a
// handler. From then on it is up to this file that its failure is recorded.
import { types } from 'node:util';
import { type Batch, nest, sizeOf, unpack, without } from '../../errors/batch.js';
import { originalOf } from '../../errors/normalize.js';
import { walkFrom } from '../../errors/walk.js';
import type { Task } from '../../run/options.js';
import type { Run } from '../../run/run.js';
import type { Origin, Outcome } from '../../run/outcome.js';
import { type Unit, UnitLayer } from '../../run/unit.js';
import { orElse } from '../../support/untrusted.js';
import { ItemUnit, type ItemWork, placeOfItem } from './item-unit.js';

/** Guards the promises among items that can be looked at without being used up. */
export function guardAll<T>(work: ItemWork<T>, items: unknown): void {
  const list: unknown = types.isSet(items) ? [...items] : items;
  if (!Array.isArray(list)) return;
  for (let index = 0; index < list.length; index++) guard(work, list[index], index);
}

/** If an item is a promise, keeps its rejection from crashing the process. */
export function guard<T>(work: ItemWork<T>, item: unknown, index: number): void {
  if (!isPromise(item)) return;
  onRejection(item, () => {});
  work.unclaimed ??= new Map();
  work.unclaimed.set(item, index);
}

/** The unit of an item, which watches the item if that is a promise. */
export function unitFor<T>(work: ItemWork<T>, item: T, index: number): Unit {
  const unit = new ItemUnit(work, item, index);
  return work.unclaimed && isPromise(item) ? new PromisedUnit(unit, work.run, work.unclaimed) : unit;
}

/** After the end: reports each item that no task took, whenever that turns out to have failed. */
export function reportUnclaimed<T>(work: ItemWork<T>): void {
  work.unclaimed?.forEach((index, item) =>
    onRejection(item, (thrown) => {
      const real = realErrors(thrown, work.run);
      if (sizeOf(real) > 0) work.run.errors.record(nest(placeOfItem(work, item as T, index), real));
    }),
  );
  work.unclaimed?.clear();
}

/** Reports the item's rejection, unless the task has passed that on, or has succeeded after it and so caught it. */
class PromisedUnit extends UnitLayer {
  readonly #run: Run;
  readonly #unclaimed: Map<unknown, number>;
  /** What the task has thrown or reported, with all causes. */
  readonly #recorded = new Set<unknown>();
  #state: 'uncalled' | 'running' | 'finished' = 'uncalled';
  #rejectedInTime = false;

  constructor(inner: Unit, run: Run, unclaimed: Map<unknown, number>) {
    super(inner);
    this.#run = run;
    this.#unclaimed = unclaimed;
  }

  override call(task: Task): unknown {
    const { item } = this;
    const finish = (): void => {
      this.#state = 'finished';
    };
    this.#unclaimed.delete(item);
    this.#state = 'running';
    const result = Promise.resolve(super.call(task));
    // In this order: `(user) => user.id` has finished before it could have noticed a promise that has rejected.
    result.then(finish, finish);
    onRejection(item, () => {
      if (this.#state === 'running') this.#rejectedInTime = true;
    });
    return result;
  }

  override record(batch: Batch, origin: Origin): boolean {
    this.#note(batch);
    return super.record(batch, origin);
  }

  override end(outcome: Outcome, value?: unknown): void {
    const { item, context } = this;
    if (outcome === 'failed') this.#note(unpack(value));
    if (this.#state !== 'uncalled' && !(outcome === 'succeeded' && this.#rejectedInTime)) {
      context.runInAsyncScope(() => onRejection(item, (thrown) => this.#report(thrown)));
    }
    super.end(outcome, value);
  }

  #note({ entries }: Batch): void {
    for (const error of walkFrom(entries.map((entry) => entry.error))) this.#recorded.add(originalOf(error));
  }

  #report(thrown: unknown): void {
    const fresh = without(realErrors(thrown, this.#run), (error) => this.#recorded.has(originalOf(error)));
    if (sizeOf(fresh) > 0 && !this.#recorded.has(thrown)) super.record(fresh, 'report');
  }
}

function realErrors(thrown: unknown, { errors, cancellation }: Run): Batch {
  return errors.sift(without(unpack(thrown), (error) => errors.isEcho(error, cancellation)));
}

/** Whether a value is a promise of the kind whose rejection Node watches. */
function isPromise(value: unknown): boolean {
  return typeof value === 'object' && types.isPromise(value);
}

// A subclass's own `then` may start work that is meant to be lazy.
function onRejection(promise: unknown, callback: (error: unknown) => void): void {
  orElse(() => void Promise.prototype.then.call(promise, undefined, callback), undefined);
}
