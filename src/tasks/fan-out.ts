import { toLabel } from '../collect/place.js';
import { nest, NOWHERE, type Place, sizeOf, unpack, without } from '../errors/batch.js';
import type { Entry } from '../errors/entry.js';
import type { Backlog } from '../run/backlog.js';
import { Call, CallTask } from '../run/call-task.js';
import type { Ending } from '../run/ending.js';
import { spreadable, TaskHandle } from '../run/handle.js';
import type { Task } from '../run/options.js';
import { Run } from '../run/run.js';
import { type Outcome, TaskNode } from '../run/task.js';
import { checkFunction, checkOptional } from '../support/checks.js';
import { Queue } from '../support/queue.js';
import type { FanOutOptions, Mapper, Source } from './options.js';
import { PromisedItems } from './promised-items.js';
import { checkSource, feed, type Sink } from './source.js';

/** What a fan-out keeps of its items. */
export interface Keeper<T> {
  /** Learns of the items: those of an array all at once, and others one by one. It may reuse an ended item's place. */
  expect?(items: T[]): void;
  /** Learns how an item's task ended. An item that is skipped never comes here. */
  keep?(index: number, outcome: Outcome, value: unknown): void;
}

/** One run of a function over the items of a source. */
export class FanOut<T> {
  readonly run: Run;
  /** These three go at the end, since a task that has ended still holds its fan-out. */
  fn: Mapper<T, unknown> | undefined;
  keeper: Keeper<T> | undefined;
  promised: PromisedItems | undefined;
  readonly itemLabel: FanOutOptions<T>['itemLabel'];

  /** Checks the arguments. */
  constructor(items: Source<T>, fn: Mapper<T, unknown>, options: FanOutOptions<T>, keeper: Keeper<T>) {
    if (!Array.isArray(items)) checkSource(items);
    checkFunction('fn', fn);
    // A copy, or a caller that reuses its buffer would change the work under way.
    const array = Array.isArray(items) ? [...(items as T[])] : undefined;
    const queue = new Queue<TaskNode>();
    this.run = new Run(options, array ? new ArrayBacklog(this, array) : queue, byIndex);
    checkOptional('itemLabel', options.itemLabel, 'function');
    this.itemLabel = options.itemLabel;
    this.fn = fn;
    this.keeper = keeper;
    this.promised = PromisedItems.among(items);
    this.run.collector.unread.ownedBy(this.run);
    this.run.arm();
    if (array) keeper.expect?.(array);
    else this.#read(items, queue);
  }

  /** Ends the run, with its errors in input order. */
  close(): Ending {
    const ending = this.run.close();
    this.promised?.watchSkipped((error, item, index) => this.#reportSkipped(error, item as T, index));
    this.fn = this.keeper = this.promised = undefined;
    return ending;
  }

  /** Where an item's errors go. */
  locate(item: T, index: number): Place {
    const { itemLabel } = this;
    const label = itemLabel && this.run.collector.call('itemLabel', () => itemLabel(item, index));
    return { path: [toLabel(label ?? index)], index };
  }

  #reportSkipped(error: unknown, item: T, index: number): void {
    const { cancellation, collector } = this.run;
    const real = without(unpack(error), (each) => this.run.isEcho(each, cancellation));
    if (sizeOf(real) > 0) collector.report(nest(this.locate(item, index), real));
  }

  #read(source: Source<T>, queue: Queue<TaskNode>): void {
    const { scheduler } = this.run;
    let pulled = 0;
    const sink: Sink<T> = {
      ready: () => scheduler.ready(),
      push: (item) => {
        if (!this.run.takesTasks) return;
        this.keeper?.expect?.([item]);
        queue.push(new ItemTask(this, item, pulled++));
        scheduler.pump();
      },
    };
    const readSource = ({ signal }: Task): Promise<void> => feed(source, sink, signal);
    scheduler.assist(new CallTask(this.run, new Call(readSource, NOWHERE)));
  }
}

/** Entries that belong to no item, such as a timeout of the whole, come last. */
function byIndex(a: Entry, b: Entry): number {
  return (a.index ?? Number.MAX_SAFE_INTEGER) - (b.index ?? Number.MAX_SAFE_INTEGER);
}

/** Makes each item's task only when its turn comes. */
class ArrayBacklog<T> implements Backlog {
  size: number;
  readonly #fanOut: FanOut<T>;
  readonly #items: readonly T[];

  constructor(fanOut: FanOut<T>, items: readonly T[]) {
    this.size = items.length;
    this.#fanOut = fanOut;
    this.#items = items;
  }

  shift(): TaskNode {
    const index = this.#items.length - this.size--;
    return new ItemTask(this.#fanOut, this.#items[index] as T, index);
  }

  clear(): void {
    this.size = 0;
  }
}

class ItemTask<T> extends TaskNode {
  readonly #fanOut: FanOut<T>;
  #item: T | undefined;
  readonly #index: number;

  constructor(fanOut: FanOut<T>, item: T, index: number) {
    super(fanOut.run);
    this.#fanOut = fanOut;
    this.#item = item;
    this.#index = index;
  }

  protected override call(): unknown {
    const { fn, promised } = this.#fanOut;
    promised?.take(this.#item);
    return fn?.(this.#item as T, spreadable(new ItemHandle(this, this.#index)));
  }

  protected override locate(): Place {
    return this.#fanOut.locate(this.#item as T, this.#index);
  }

  protected override settled(outcome: Outcome, value: unknown): void {
    if (!this.#fanOut.itemLabel) this.#item = undefined;
    this.#fanOut.keeper?.keep?.(this.#index, outcome, value);
  }
}

class ItemHandle extends TaskHandle {
  readonly index: number;

  constructor(task: TaskNode, index: number) {
    super(task);
    this.index = index;
  }
}
