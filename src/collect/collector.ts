import { type Batch, labelled, merge, nest, sizeOf, without } from '../errors/batch.js';
import type { Entry, Report } from '../errors/entry.js';
import { compileMatcher, matchesWholly, type Test } from '../errors/matcher.js';
import { createMultiError, type MultiError } from '../multi-error/multi-error.js';
import { checkCount, checkOptional, checkOptions, invalidArgument } from '../support/checks.js';
import { isThenable } from '../support/untrusted.js';
import { deliver } from './context.js';
import type { BuilderOptions } from './options.js';
import { batchOf } from './place.js';
import type { Scope } from './scope.js';

/** Holds errors as `BuilderOptions` say, for builders, groups and jobs. Only its constructor throws. */
export class Collector {
  /** How many reported errors were recorded, dropped ones included. */
  recorded = 0;
  readonly #label: string | undefined;
  readonly #maxErrors: number;
  readonly #ignore: Test | undefined;
  readonly #sort: BuilderOptions['sort'];
  readonly #format: BuilderOptions['format'];
  readonly #onError: BuilderOptions['onError'];
  #kept: Entry[] = [];
  /** The first throw of each of the user's callbacks. They stand outside `maxErrors`, so that they always show. */
  #faults: Map<string, Batch> | undefined;
  #notifying = false;
  #closed: { readonly successor: Scope | undefined } | undefined;

  constructor(options: BuilderOptions) {
    checkOptions(options);
    const { label, maxErrors = Infinity, ignore, sort, format, onError } = options;
    checkOptional('label', label, 'string');
    checkOptional('sort', sort, 'function');
    checkOptional('format', format, 'function');
    checkOptional('onError', onError, 'function');
    this.#label = label;
    this.#maxErrors = checkCount('maxErrors', maxErrors, 0);
    this.#ignore = ignore === undefined ? undefined : compileMatcher('ignore', ignore);
    this.#sort = sort;
    this.#format = format;
    this.#onError = onError;
  }

  /** How many errors `build` would count. */
  get size(): number {
    let size = this.recorded;
    if (this.#faults) for (const fault of this.#faults.values()) size += sizeOf(fault);
    return size;
  }

  /** The batch without the errors that `ignore` picks. */
  sift(batch: Batch): Batch {
    const ignore = this.#ignore;
    if (!ignore) return batch;
    return without(batch, (error) => this.call('ignore', () => matchesWholly(error, ignore)) === true);
  }

  /** Records a batch that was sifted, or passes it on once closed. Returns false if it ended up uncollected. */
  record(batch: Batch): boolean {
    if (sizeOf(batch) === 0) return true;
    if (this.#closed) return deliver(this.#closed.successor, nest(labelled(this.#label), batch));
    this.recorded += batch.dropped;
    for (const entry of batch.entries) {
      this.recorded++;
      if (this.#kept.length < this.#maxErrors) this.#kept.push(entry);
      this.#notify(entry);
    }
    return true;
  }

  /** Sifts a batch and records it. */
  report(batch: Batch): boolean {
    return this.record(this.sift(batch));
  }

  /** Calls a user's callback. If that throws or rejects, the error is kept under the callback's name. */
  call<T>(name: string, callback: () => T): T | undefined {
    try {
      const result = callback();
      if (isThenable(result)) result.then(undefined, (thrown: unknown) => this.#fault(name, thrown));
      return result;
    } catch (thrown) {
      this.#fault(name, thrown);
      return undefined;
    }
  }

  /** From now on, errors go to `successor`. */
  close(successor: Scope | undefined): void {
    this.#closed = { successor };
  }

  /** A frozen snapshot, or `undefined` if nothing failed. The `sort` option goes over `order`. */
  build(order?: BuilderOptions['sort']): MultiError | undefined {
    if (this.size === 0) return undefined;
    const arrived = order ? this.#kept.toSorted(order) : [...this.#kept];
    const dropped = this.recorded - arrived.length;
    const [sort, format] = [this.#sort, this.#format];
    const kept = (sort && this.call('sort', () => arrived.toSorted(sort))) ?? arrived;
    const message = format && this.call('format', () => checkMessage(format(this.#snapshot(kept, dropped))));
    return createMultiError(this.#snapshot(kept, dropped), message);
  }

  /** Forgets every error. */
  clear(): void {
    this.recorded = 0;
    this.#kept = [];
    this.#faults = undefined;
  }

  #snapshot(kept: readonly Entry[], dropped: number): Report {
    return { ...merge([{ entries: kept, dropped }, ...(this.#faults?.values() ?? [])]), label: this.#label };
  }

  #notify(entry: Entry): void {
    const onError = this.#onError;
    // What `onError` itself reports is kept, but must not call it again.
    if (!onError || this.#notifying) return;
    this.#notifying = true;
    this.call('onError', () => onError(entry));
    this.#notifying = false;
  }

  #fault(name: string, thrown: unknown): void {
    this.#faults ??= new Map();
    // A callback that throws for every error is one fault, and should not bury them.
    if (this.#faults.has(name)) return;
    const fault = batchOf(thrown, { label: `${name} callback` });
    this.#faults.set(name, fault);
    if (this.#closed) this.record(fault);
  }
}

function checkMessage(message: unknown): string {
  if (typeof message === 'string') return message;
  throw invalidArgument('The result of format', 'a string', message);
}
