/// <reference lib="esnext.disposable" preserve="true" />
import type { GroupOptions, Task } from '../run/options.js';

/** What can be disposed of. Node 20's types do not say that a write-only stream can. */
export type Resource = Disposable | AsyncDisposable | { readonly writableEnded: boolean; end(): unknown };

/** How a fan-out runs. */
export interface FanOutOptions<T> extends GroupOptions {
  /** Names an item in the paths of its errors. It is called only for items that report. Default: the index. */
  itemLabel?: ((item: T, index: number) => string | number) | undefined;
}

/** The items of a fan-out. An array is copied, and anything else is pulled as slots free up. */
export type Source<T> = Iterable<T> | AsyncIterable<T>;

/** The work for one item. */
export type Mapper<T, R> = (item: T, task: Task & { readonly index: number }) => R | PromiseLike<R>;

/** How one task ended. `cancelled` threw only an echo of its abort, and `skipped` never started. */
export type Result<R> =
  | { status: 'fulfilled'; value: R }
  | { status: 'rejected'; reason: Error }
  | { status: 'cancelled' }
  | { status: 'skipped' };
