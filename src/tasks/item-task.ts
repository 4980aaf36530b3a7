import type { Collector } from '../collect/collector.js';
import { toLabel } from '../collect/place.js';
import type { Place } from '../errors/batch.js';
import { handleOf } from '../run/handle.js';
import type { Task } from '../run/options.js';
import { type Outcome, TaskNode, type TaskOwner } from '../run/task.js';
import type { FanOutOptions, Mapper } from './options.js';
import type { PromisedItems } from './promised-items.js';

/** What a fan-out keeps of its items. */
export interface Keeper<T> {
  /** Whether another item may be taken. If that was false, the keeper pumps the scheduler when it changes. */
  readonly hasRoom: boolean;
  /** Learns of all the items of an array. It may reuse an ended item's place. */
  expect?(items: T[]): void;
  /** Learns that an item was taken from the array or the source. What it returns comes back as `ticket`. */
  taken?(item: T, index: number): unknown;
  /** Learns how an item's task ended. An item that is skipped never comes here. */
  keep?(index: number, outcome: Outcome, value: unknown, ticket: unknown): void;
}

/** What the tasks of one fan-out share. All but `itemLabel` goes at the end, since a task that has ended holds this. */
export interface ItemWork<T> {
  fn: Mapper<T, unknown> | undefined;
  keeper: Keeper<T> | undefined;
  promised: PromisedItems | undefined;
  readonly itemLabel: FanOutOptions<T>['itemLabel'];
}

/** Where an item's errors go. */
export function placeOfItem<T>({ itemLabel }: ItemWork<T>, collector: Collector, item: T, index: number): Place {
  const label = itemLabel && collector.call('itemLabel', () => itemLabel(item, index));
  return { path: [toLabel(label ?? index)], index };
}

/** The task of one item. */
export class ItemTask<T> extends TaskNode {
  readonly #work: ItemWork<T>;
  #item: T | undefined;
  readonly #index: number;
  #ticket: unknown;

  constructor(owner: TaskOwner, work: ItemWork<T>, item: T, index: number, ticket: unknown) {
    super(owner);
    this.#ticket = ticket;
    this.#work = work;
    this.#item = item;
    this.#index = index;
  }

  protected override handle(): Task {
    return handleOf(this, this.#index);
  }

  protected override call(): unknown {
    const { fn, promised } = this.#work;
    promised?.take(this.#item);
    return fn?.(this.#item as T, handleOf(this, this.#index));
  }

  protected override locate(): Place {
    return placeOfItem(this.#work, this.owner.collector, this.#item as T, this.#index);
  }

  protected override settled(outcome: Outcome, value: unknown): void {
    const { itemLabel, keeper } = this.#work;
    if (!itemLabel) this.#item = undefined;
    keeper?.keep?.(this.#index, outcome, value, this.#ticket);
    this.#ticket = undefined;
  }
}
