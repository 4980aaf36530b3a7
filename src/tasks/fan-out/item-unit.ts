import type { AsyncResource } from 'node:async_hooks';
import { toLabel } from '../../collect/place.js';
import { type Batch, nest } from '../../errors/batch.js';
import type { Place } from '../../errors/entry.js';
import type { Task } from '../../run/options.js';
import type { Run } from '../../run/run.js';
import type { Outcome } from '../../run/outcome.js';
import type { Unit } from '../../run/unit.js';
import type { FanOutOptions, Mapper } from '../options.js';

/** Where the results of a fan-out go. */
export interface ResultSink<T> {
  /** Whether the caller gets a value for each item, and so would miss one that the source leaves out. */
  readonly givesValues: boolean;
  /** Whether another item may be taken. If that was false, the sink wakes the run when it changes. */
  readonly hasRoom: boolean;
  /** Called with all the items of an array. The sink may overwrite an item that has ended. */
  expect?(items: T[]): void;
  /** Called when an item was taken from the array or the source. What it returns comes back as `ticket`. */
  taken?(item: T, index: number): unknown;
  /** Called just before an item's function. */
  called?(ticket: unknown): void;
  /** Called when an error was recorded for an item, which can be after its end. */
  recorded?(index: number): void;
  /** Called when an item that was taken has ended. */
  ended?(index: number, outcome: Outcome, value: unknown, ticket: unknown): void;
  /** Whether an item that was taken is still worth starting. Default: `true`. */
  wants?(index: number): boolean;
}

/** What the parts of one fan-out share. An ended unit keeps this, so at the end all goes that a late report does not need. */
export interface ItemWork<T> {
  run: Run;
  /** The items that are promises and whose task has not been called, with their indexes. */
  unclaimed: Map<unknown, number> | undefined;
  fn: Mapper<T, unknown>;
  sink: ResultSink<T>;
  context: AsyncResource;
  key: ((item: T, index: number) => unknown) | undefined;
  readonly itemLabel: FanOutOptions<T>['itemLabel'];
}

/** Where an item's errors go. */
export function placeOfItem<T>({ itemLabel, run }: ItemWork<T>, item: T, index: number): Place {
  const label = itemLabel && run.errors.call('itemLabel', () => itemLabel(item, index));
  return { path: [toLabel(label ?? index)], index };
}

/** The unit of one item. */
export class ItemUnit<T> implements Unit {
  item: T | undefined;
  readonly index: number;
  readonly #work: ItemWork<T>;
  #ticket: unknown;
  #place: Place | undefined;

  constructor(work: ItemWork<T>, item: T, index: number) {
    this.item = item;
    this.index = index;
    this.#work = work;
    this.#ticket = work.sink.taken?.(item, index);
  }

  get context(): AsyncResource {
    return this.#work.context;
  }

  get place(): Place {
    this.#place ??= placeOfItem(this.#work, this.item as T, this.index);
    return this.#place;
  }

  get key(): unknown {
    const { key, context } = this.#work;
    return key && context.runInAsyncScope(key, undefined, this.item, this.index);
  }

  get mayStart(): boolean {
    return this.#work.sink.wants?.(this.index) ?? true;
  }

  call(task: Task): unknown {
    const { fn, sink } = this.#work;
    sink.called?.(this.#ticket);
    return fn(this.item as T, task as Task & { index: number });
  }

  record(batch: Batch): boolean {
    (this.#work as Partial<ItemWork<T>>).sink?.recorded?.(this.index);
    return this.#work.run.errors.record(nest(this.place, batch));
  }

  end(outcome: Outcome, value?: unknown): void {
    const { itemLabel, sink } = this.#work;
    // A late report would still need it for its label.
    if (!itemLabel) this.item = undefined;
    sink.ended?.(this.index, outcome, value, this.#ticket);
    this.#ticket = undefined;
  }
}
