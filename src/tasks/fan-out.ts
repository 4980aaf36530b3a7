import { nest, sizeOf, unpack, without } from '../errors/batch.js';
import type { Entry } from '../errors/entry.js';
import type { Ending } from '../run/ending.js';
import { Run } from '../run/run.js';
import { checkFunction, checkOptional, checkOptions } from '../support/checks.js';
import { ArrayBacklog } from './array-backlog.js';
import { type ItemWork, type Keeper, placeOfItem } from './item-task.js';
import type { FanOutOptions, Mapper, Source } from './options.js';
import { PromisedItems } from './promised-items.js';
import { SourceBacklog } from './source-backlog.js';
import { checkSource } from './source.js';

/** One run of a function over the items of a source. */
export class FanOut<T> {
  readonly run: Run;
  readonly #items: Source<T>;
  readonly #work: ItemWork<T>;
  readonly #backlog: ArrayBacklog<T> | SourceBacklog<T>;

  /** Checks the arguments, and starts nothing. */
  constructor(items: Source<T>, fn: Mapper<T, unknown>, options: FanOutOptions<T>, keeper: Keeper<T>) {
    // A copy, or a caller that reuses its buffer would change the work under way.
    const array = Array.isArray(items) ? [...(items as T[])] : undefined;
    if (!array) checkSource(items);
    checkFunction('fn', fn);
    checkOptions(options);
    const { itemLabel } = options;
    checkOptional('itemLabel', itemLabel, 'function');
    this.#items = array ?? items;
    this.#work = { fn, keeper, promised: undefined, itemLabel };
    this.#backlog = array ? new ArrayBacklog(array, this.#work, keeper) : new SourceBacklog(items, this.#work, keeper);
    this.run = new Run(options, this.#backlog, byIndex);
    if (array) keeper.expect?.(array);
  }

  /** Runs the tasks, and resolves when none is left. `reader` is what the errors can be read through. */
  start(reader: object = this.run): Promise<void> {
    const { run } = this;
    this.#work.promised = PromisedItems.among(this.#items);
    run.collector.unread.ownedBy(reader);
    run.arm();
    if (this.#backlog instanceof SourceBacklog) this.#backlog.open(run);
    return run.drain();
  }

  /** Ends the run, with its errors in input order. */
  close(): Ending {
    const work = this.#work;
    const ending = this.run.close();
    work.promised?.watchSkipped(reportingSkipped(this.run, work));
    work.fn = work.keeper = work.promised = undefined;
    return ending;
  }
}

function reportingSkipped<T>(run: Run, work: ItemWork<T>): (error: unknown, item: unknown, index: number) => void {
  return (error, item, index) => {
    const real = without(unpack(error), (each) => run.isEcho(each, run.cancellation));
    if (sizeOf(real) > 0) run.collector.report(nest(placeOfItem(work, run.collector, item as T, index), real));
  };
}

/** Entries that belong to no item, such as a timeout of the whole, come last. */
function byIndex(a: Entry, b: Entry): number {
  return (a.index ?? Number.MAX_SAFE_INTEGER) - (b.index ?? Number.MAX_SAFE_INTEGER);
}
