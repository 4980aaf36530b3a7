import { toError } from '../errors/normalize.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { checkFunction } from '../support/options/checks.js';
import { checkSpelling } from '../support/options/suspect-use.js';
import { asText } from '../support/text.js';
import { isThenable } from '../support/untrusted.js';
import { Collector, scopeFor } from './collector.js';
import { BUILDER_OPTIONS, type BuilderOptions, type Details } from './options.js';
import { batchOf } from './place.js';
import { type Scope, storage, type TaskScope } from './scope.js';

/** How a call to `Builder.attempt` went. */
export type Attempt<T> = { ok: true; value: T } | { ok: false; error: Error };

/** An `Attempt`, or a promise of one if `T` is a promise. `any` and `never` count as plain values. */
export type Attempted<T> = 0 extends 1 & T
  ? Attempt<T>
  : [T] extends [never]
    ? Attempt<never>
    : [T] extends [PromiseLike<unknown>]
      ? Promise<Attempt<Awaited<T>>>
      : [Extract<T, PromiseLike<unknown>>] extends [never]
        ? Attempt<T>
        : Attempt<Awaited<T>> | Promise<Attempt<Awaited<T>>>;

/**
 * Collects errors, by hand or from any depth of the work that it `run`s. It starts and cancels nothing: for that,
 * use a `Group`. What reaches it through the context, and is neither read nor passed to `onError`, goes to
 * `onUncollected` when the builder is garbage collected or the process exits.
 *
 * @example
 * const builder = new Builder({ label: 'import' });
 * await builder.run(() => Promise.all(rows.map(importRow))); // deep inside: addToContext(error)
 * builder.throwIfFailed();
 */
export class Builder {
  readonly #collector: Collector;

  /** @throws With code `MERROR_INVALID_ARGUMENT` if an option is bad. */
  constructor(options: BuilderOptions = {}) {
    this.#collector = new Collector(options, 'builder');
    checkSpelling(options, { names: BUILDER_OPTIONS });
    this.#collector.unread.ownedBy(this);
  }

  /** How many errors it has, kept and dropped. */
  get size(): number {
    this.#collector.unread.clear();
    return this.#collector.size;
  }

  /** Records any value, and never throws. `null` and `undefined` are skipped, and a MultiError gives its entries. */
  add(error: unknown, details?: Details): this {
    if (error === undefined || error === null) return this;
    // The caller has the error in hand, so it is never surfaced as unread.
    this.#collector.recordAsRead(this.#collector.sift(batchOf(error, details)));
    return this;
  }

  /** Records an Error with this message unless `ok`, and returns `ok`. */
  check(ok: boolean, message: string, details?: Details): boolean {
    if (ok) return true;
    const error = new Error(asText(message));
    // oxlint-disable-next-line typescript/unbound-method -- it only marks where the stack starts
    Error.captureStackTrace(error, this.check);
    this.add(error, details);
    return false;
  }

  /** Calls `fn` and records what it throws. If `fn` returns a promise, so does this, and it never rejects. */
  attempt<T>(fn: () => T, details?: Details): Attempted<T>;
  attempt(fn: () => unknown, details?: Details): Attempt<unknown> | Promise<Attempt<unknown>> {
    checkFunction('fn', fn);
    const succeed = (value: unknown): Attempt<unknown> => ({ ok: true, value });
    const fail = (thrown: unknown): Attempt<never> => {
      const error = toError(thrown);
      this.add(error, details);
      return { ok: false, error };
    };
    try {
      const result = fn();
      return isThenable(result) ? Promise.resolve(result).then(succeed, fail) : succeed(result);
    } catch (thrown) {
      return fail(thrown);
    }
  }

  /** Calls `fn`. In it, and in all that it starts, `addToContext` reports here. What `fn` throws passes through. */
  run<T>(fn: () => T): T {
    checkFunction('fn', fn);
    return storage.run(this.#scope(undefined), fn);
  }

  /** Makes `fn` always `run` with this builder: for emitters and callback pools, which lose the context. */
  bind<F extends (...args: never[]) => unknown>(fn: F): F {
    checkFunction('fn', fn);
    const task = storage.getStore()?.task;
    // A proxy keeps `this`, and the `length` by which Express and others tell one kind of callback from another.
    return new Proxy(fn, {
      apply: (target, self, args): unknown => storage.run(this.#scope(task), Reflect.apply, target, self, args),
    });
  }

  /** A frozen snapshot of the errors, or `undefined` if there are none. The builder keeps them. */
  build(): MultiError | undefined {
    const error = this.#collector.build();
    this.#collector.unread.clear();
    return error;
  }

  /** `build`, and then forgets the errors: for a builder that lives long. */
  drain(): MultiError | undefined {
    const error = this.build();
    this.#collector.clear();
    return error;
  }

  /** Throws a thawed MultiError if there are errors. */
  throwIfFailed(): void {
    const error = this.build();
    if (error) throw error.thaw();
  }

  #scope(task: TaskScope | undefined): Scope {
    return scopeFor(this.#collector, task ?? storage.getStore()?.task);
  }
}
