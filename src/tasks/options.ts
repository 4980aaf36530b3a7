/// <reference lib="esnext.disposable" preserve="true" />
import type { OptionCallback, GroupOptions, KeyOptions, Result, Stats, Task } from '../run/options.js';

/** What can be disposed of. Node's types do not say so of a write-only stream, of another library's, or of a cluster's worker. */
export type Resource =
  | Disposable
  | AsyncDisposable
  | { readonly writableEnded: boolean; end(): unknown }
  | ({ pipe(...args: never[]): unknown } & ({ end(...args: never[]): unknown } | { finalize(): unknown }))
  | { isDead(): boolean; kill(): unknown };

/** How a fan-out runs. */
export interface FanOutOptions<T> extends GroupOptions {
  /** Names an item in the paths of its errors. It is called only when a name is needed. Default: the index. */
  itemLabel?: ((item: T, index: number) => string | number) | undefined;
  /**
   * A limit for each key, beside `concurrency`. A key's items start in input order, and one that waits for its key
   * holds no slot. `key` is required. A `throttle` is one queue for all keys. A source that is not an array is read ahead until 1,024
   * items wait.
   *
   * @example
   * { concurrency: 32, perKey: { key: (url) => new URL(url).host, concurrency: 2 } }
   */
  perKey?:
    | (KeyOptions & {
        /** Required. Keys are compared as a Map does. If it throws, that item fails. */
        key?: (item: T, index: number) => unknown;
      })
    | undefined;
  /**
   * As in a group, and also gets the item.
   *
   * @example
   * { throttle: (_, document) => budget.spend(document.tokens) }
   */
  throttle?: OptionCallback<Task & { readonly index: number }, T, unknown> | undefined;
  /** As in a group, but the result has the `item` and its `index`. */
  onProgress?: OptionCallback<Stats, Result<unknown> & { item: T; index: number }> | undefined;
}

/** The items of a fan-out. An array is copied, and anything else is pulled as slots free up. */
export type Source<T> = Iterable<T> | AsyncIterable<T>;

/** The work for one item. */
export type Mapper<T, R> = (item: T, task: Task & { readonly index: number }) => R | PromiseLike<R>;
