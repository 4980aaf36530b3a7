import { AsyncResource } from 'node:async_hooks';
import type { Entry } from '../../errors/entry.js';
import type { Ending } from '../../run/ending.js';
import { Run, type RunKind } from '../../run/run.js';
import { checkFunction, checkOptional, checkOptions } from '../../support/options/checks.js';
import type { FanOutOptions, Mapper, Source } from '../options.js';
import { checkOptionNames } from '../spelling.js';
import { ArrayBacklog } from './array-backlog.js';
import type { ItemWork, ResultSink } from './item-unit.js';
import { guardAll, reportUnclaimed } from './promised-items.js';
import { SourceBacklog } from './source-backlog.js';
import { checkSource } from './source.js';

/** One run of a function over the items of a source. Its tasks have the async context that it was made in. */
export class FanOut<T> {
  readonly run: Run;
  readonly #items: Source<T>;
  readonly #work: ItemWork<T>;
  readonly #source: SourceBacklog<T> | undefined;

  /** Checks the arguments, and starts nothing. */
  constructor(
    items: Source<T>,
    fn: Mapper<T, unknown>,
    options: FanOutOptions<T>,
    sink: ResultSink<T>,
    interrupt?: RunKind['interrupt'],
  ) {
    // A copy, or a caller that reuses its buffer would change the work under way.
    const array = Array.isArray(items) ? [...(items as T[])] : undefined;
    if (!array) checkSource(items);
    checkFunction('fn', fn);
    checkOptions(options);
    checkOptionNames(options);
    const { itemLabel } = options;
    checkOptional('itemLabel', itemLabel, 'function');
    this.#items = array ?? items;
    const context = new AsyncResource('merror.FanOut');
    // The run needs the backlog, which needs this.
    const run = undefined as never;
    const work: ItemWork<T> = (this.#work = {
      run,
      unclaimed: undefined,
      fn,
      sink,
      context,
      key: keyIn(options),
      itemLabel,
    });
    const backlog = array ? new ArrayBacklog(array, work) : (this.#source = new SourceBacklog(items, work));
    this.run = work.run = new Run(options, backlog, { order: byIndex, interrupt });
    if (array) sink.expect?.(array);
  }

  /** Runs the tasks, and resolves when none is left. `reader` is what the errors can be read through. */
  start(reader: object = this.run, isHeldOpen?: () => boolean): Promise<void> {
    const { run } = this;
    guardAll(this.#work, this.#items);
    run.errors.unread.ownedBy(reader);
    run.arm();
    this.#source?.open();
    return run.drain(isHeldOpen);
  }

  /** The items of a Set, a Map or the like that were never pulled. */
  unpulled(): Iterable<T> {
    return this.#source?.unpulled() ?? [];
  }

  /** Ends the run, with its errors in input order. */
  close(): Ending {
    const work: Partial<ItemWork<T>> = this.#work;
    const ending = this.run.close();
    reportUnclaimed(this.#work);
    work.fn = work.key = work.sink = work.context = undefined;
    return ending;
  }
}

/** Entries that belong to no item, such as a timeout of the whole, come last. */
function byIndex(a: Entry, b: Entry): number {
  return (a.index ?? Number.MAX_SAFE_INTEGER) - (b.index ?? Number.MAX_SAFE_INTEGER);
}

function keyIn<T>({ perKey }: FanOutOptions<T>): ItemWork<T>['key'] {
  if (perKey === undefined) return undefined;
  checkOptions(perKey, 'perKey', 'an object such as { key: (item) => item.host }');
  checkFunction('perKey.key', perKey.key);
  return perKey.key;
}
