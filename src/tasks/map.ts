import type { MultiError } from '../multi-error/multi-error.js';
import type { Result } from '../run/options.js';
import { type Outcome, resultOf } from '../run/outcome.js';
import { defineHidden } from '../support/untrusted.js';
import { FanOut } from './fan-out/fan-out.js';
import type { ResultSink } from './fan-out/item-unit.js';
import type { FanOutOptions, Mapper, Source } from './options.js';
import { throwIfFailed, throwUnlessWhole } from './rejections.js';

/**
 * Calls `fn` for each item, and gives the values in input order. It waits for every task, and then rejects with a
 * thawed MultiError if anything failed, or with `signal.reason` if that abort is the only entry.
 *
 * @example
 * const pages = await map(urls, (url, { signal }) => download(url, signal), { concurrency: 8 });
 */
export function map<T, R>(
  items: Source<T>,
  fn: Mapper<T, R>,
  options?: FanOutOptions<T> & { ignore?: undefined },
): Promise<R[]>;
/** With `ignore`, a task whose throw was ignored gives `undefined`. */
export function map<T, R>(items: Source<T>, fn: Mapper<T, R>, options?: FanOutOptions<T>): Promise<(R | undefined)[]>;
export async function map<T>(
  items: Source<T>,
  fn: Mapper<T, unknown>,
  options: FanOutOptions<T> = {},
): Promise<unknown[]> {
  const sink = new Values();
  const fanOut = new FanOut(items, fn, options, sink);
  await fanOut.start();
  throwUnlessWhole(fanOut.close());
  return sink.values;
}

/**
 * `map`, but never rejects for a task's failure: it gives how each item ended, and a frozen MultiError if anything
 * failed. Check that: nothing warns of it if it goes unread. The results cover the whole of an array, a Set, a Map or
 * one of their iterators, and what was pulled of any other source.
 *
 * `remaining` has the items to run again or give back, in input order: those that were cancelled or skipped, and those
 * for which an error was recorded, a report too. It is not enumerable.
 *
 * @example
 * const { results, error } = await mapSettled(urls, download, { itemLabel: (url) => url });
 */
export async function mapSettled<T, R>(
  items: Source<T>,
  fn: Mapper<T, R>,
  options: FanOutOptions<T> = {},
): Promise<{ results: (Result<R> & { item: T })[]; error: MultiError | undefined; remaining: T[] }> {
  const sink = new Results<T, R>();
  const fanOut = new FanOut(items, fn, options, sink);
  await fanOut.start();
  sink.expect(fanOut.unpulled());
  const settled = { results: sink.results, error: fanOut.close().error };
  // Hidden, so that a program which compares or serializes the whole sees what it always saw.
  defineHidden(settled, 'remaining', sink.remaining());
  return settled as typeof settled & { remaining: T[] };
}

/** `map`, but keeps no results. With `maxErrors`, its memory stays the same however many items there are. */
export async function forEach<T>(
  items: Source<T>,
  fn: Mapper<T, unknown>,
  options: FanOutOptions<T> = {},
): Promise<void> {
  const fanOut = new FanOut(items, fn, options, { givesValues: false, hasRoom: true });
  await fanOut.start();
  throwIfFailed(fanOut.close());
}

class Values implements ResultSink<unknown> {
  readonly givesValues = true;
  readonly hasRoom = true;
  values: unknown[] = [];

  // Each value replaces its item, which by then is no longer needed.
  expect(items: unknown[]): void {
    this.values = items;
  }

  taken(item: unknown, index: number): void {
    this.values[index] = item;
  }

  ended(index: number, outcome: Outcome, value: unknown): void {
    this.values[index] = outcome === 'succeeded' ? value : undefined;
  }
}

class Results<T, R> implements ResultSink<T> {
  readonly givesValues = true;
  readonly hasRoom = true;
  readonly results: (Result<R> & { item: T })[] = [];
  #failed: Set<number> | undefined;

  recorded(index: number): void {
    this.#failed ??= new Set();
    this.#failed.add(index);
  }

  remaining(): T[] {
    return this.results
      .filter(({ status }, index) => status === 'cancelled' || status === 'skipped' || this.#failed?.has(index))
      .map(({ item }) => item);
  }

  expect(items: Iterable<T>): void {
    for (const item of items) this.results.push({ status: 'skipped', item });
  }

  taken(item: T, index: number): void {
    this.results[index] ??= { status: 'skipped', item };
  }

  ended(index: number, outcome: Outcome, value: unknown): void {
    const { item } = this.results[index] as { item: T };
    this.results[index] = Object.assign(resultOf(outcome, value) as Result<R>, { item });
  }
}
