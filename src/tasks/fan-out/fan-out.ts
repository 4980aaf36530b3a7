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
    const key = keyIn(options);
    // The run needs the backlog, which needs the work, so the work gets its run last.
    this.#work = { run: undefined as never, unclaimed: undefined, fn, sink, context, key, itemLabel };
    const backlog = array ? new ArrayBacklog(array, this.#work) : new SourceBacklog(items, this.#work);
    this.#source = backlog instanceof SourceBacklog ? backlog : undefined;
    this.run = new Run(options, backlog, { order: byIndex, interrupt });
    this.#work.run = this.run;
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

  /**
   * Ends the run, with its errors in input order.
   *
   * @throws If an earlier attempt of a task around it had used up its source.
   */
  close(): Ending {
    const ending = this.run.close();
    reportUnclaimed(this.#work);
    letGoOf(this.#work);
    const usedUp = this.#source?.close(ending);
    if (usedUp) throw usedUp;
    return ending;
  }
}

/** An ended unit keeps the work, and a late report needs only its `run` and its `itemLabel`. */
function letGoOf<T>(work: Partial<ItemWork<T>>): void {
  work.fn = undefined;
  work.key = undefined;
  work.sink = undefined;
  work.context = undefined;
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
