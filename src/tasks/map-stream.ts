import { MAX_WAITING } from '../run/backlogs/backlog.js';
import { checkConcurrency, checkCount, checkOptions, invalidArgument } from '../support/options/checks.js';
import { leftError } from './fan-out/left-error.js';
import { Streaming } from './fan-out/streaming.js';
import type { FanOutOptions, Mapper, Source } from './options.js';

/**
 * `map` for a batch that is too large to hold: it yields the values of the tasks that succeed, and after the last it
 * throws as `map` would. Nothing starts before the first `next`. Tasks run in the context of this call, and the
 * reader's code in its own.
 *
 * Leaving the loop cancels, closes the source, waits for the running tasks, and throws if a failure was recorded.
 * Where the loop's own throw wins over that, the failures are recorded if the enclosing task throws. Otherwise they go
 * to `onUncollected`, at garbage collection or exit, as do those of a stream that is dropped. A fan-out that has a
 * stream as its source waits for it, and records its failures.
 *
 * @throws With code `MERROR_INVALID_ARGUMENT`, at the call, if an argument is bad.
 * @example
 * for await (const row of mapStream(lines, enrich, { concurrency: 16 })) await save(row);
 */
export function mapStream<T, R>(
  items: Source<T>,
  fn: Mapper<T, R>,
  options: FanOutOptions<T> & {
    /**
     * `false` yields the values as their tasks end. Default: `true`, in input order, with failed items left out.
     *
     * `'strict'` is for checkpoints: it yields no value after a gap. At a throw that `ignore` does not take, the items
     * before it finish and are yielded, those after it are cancelled, and then it throws. After an abort or a timeout
     * it yields nothing more.
     */
    ordered?: boolean | 'strict' | undefined;
    /**
     * How many items may be pulled and not yet handed over or failed. Default: twice the limit, or 1,024 with no limit.
     * With `perKey`, it is the larger of those two.
     */
    buffer?: number | undefined;
  } = {},
): AsyncGenerator<Awaited<R>, void> {
  checkOptions(options);
  const concurrency = checkConcurrency(options.concurrency);
  const limit = typeof concurrency === 'number' ? concurrency : concurrency.concurrency;
  const enough = limit === Infinity ? MAX_WAITING : Math.max(2 * limit, options.perKey ? MAX_WAITING : 0);
  const { ordered = true, buffer = enough } = options;
  if (typeof ordered !== 'boolean' && ordered !== 'strict') {
    throw invalidArgument('ordered', "a boolean or 'strict'", ordered);
  }
  const streaming = new Streaming(items, fn, options, checkCount('buffer', buffer, 1), ordered);
  return new ValueStream(streaming) as AsyncGenerator<Awaited<R>, void>;
}

/** What the reader holds. The run does not, so it can tell when the stream was dropped. */
class ValueStream<T> implements AsyncGenerator<unknown, void> {
  readonly #streaming: Streaming<T>;

  constructor(streaming: Streaming<T>) {
    this.#streaming = streaming;
  }

  next(): Promise<IteratorResult<unknown, void>> {
    return this.#streaming.next(this);
  }

  async return(value?: void | PromiseLike<void>): Promise<IteratorResult<unknown, void>> {
    const ending = await this.#streaming.leave();
    if (ending) throw leftError(ending.error, ending.unheard);
    return { done: true, value: await value };
  }

  async throw(thrown: unknown): Promise<never> {
    const ending = await this.#streaming.leave();
    if (ending) this.#streaming.reportOutward(ending.error);
    throw thrown;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }
}
