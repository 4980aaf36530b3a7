import { saysAborted } from '../errors/clients.js';
import { type Batch, firstOf, labelled, merge, nest, NOTHING, sizeOf, without } from '../errors/batch.js';
import type { Entry, MultiErrorContent } from '../errors/entry.js';
import { compileMatcher, type Judge, judgeWholly, type Test } from '../errors/matcher.js';
import { messageFor } from '../format/message.js';
import { createMultiError, type MultiError } from '../multi-error/multi-error.js';
import { checkCount, checkOptional, checkOptions, invalidArgument } from '../support/options/checks.js';
import { REDACTOR } from '../support/redaction/redactor.js';
import { isThenable } from '../support/untrusted.js';
import { deliver } from './context.js';
import { OnErrorCaller } from './on-error.js';
import type { BuilderOptions } from './options.js';
import { batchOf } from './place.js';
import type { Scope, TaskScope } from './scope.js';
import { Unread } from './unread.js';

/** Holds errors as `BuilderOptions` say, for builders, groups and jobs. Only its constructor throws. */
export class Collector {
  /** How many reported errors were recorded, dropped ones included. */
  recorded = 0;
  /** The `first` of what it builds: the first error to arrive, unless its run sets another. */
  first: Error | undefined;
  readonly label: string | undefined;
  readonly maxErrors: number;
  readonly unread: Unread;
  readonly #ignore: Test | undefined;
  #sort: BuilderOptions['sort'];
  #format: BuilderOptions['format'];
  #onError: OnErrorCaller | undefined;
  #kept: Entry[] = [];
  /** The first throw of each of the user's callbacks. They stand outside `maxErrors`, so that they always show. */
  #faults: Map<string, Batch> | undefined;
  /** What `takeNewErrors` has given out. */
  #taken: { readonly kept: number; readonly dropped: number; readonly faults: number } | undefined;
  #closed: { readonly successor: Scope | undefined } | undefined;

  constructor(options: BuilderOptions, purpose: 'builder' | 'group') {
    checkOptions(options);
    const { label, maxErrors = Infinity, ignore, sort, format, onError } = options;
    checkOptional('label', label, 'string');
    checkOptional('sort', sort, 'function');
    checkOptional('format', format, 'function');
    checkOptional('onError', onError, 'function');
    this.label = label;
    this.maxErrors = checkCount('maxErrors', maxErrors, 0);
    this.#ignore = ignore === undefined ? undefined : compileMatcher('ignore', ignore);
    this.#sort = sort;
    this.#format = format;
    this.#onError = onError && this.#callerOf(onError);
    this.unread = new Unread(label, purpose);
  }

  /** How many errors `build` would count. */
  get size(): number {
    if (!this.#faults) return this.recorded;
    let size = this.recorded;
    for (const fault of this.#faults.values()) size += sizeOf(fault);
    return size;
  }

  /** How many entries it keeps, and so the position of the next. */
  get keptCount(): number {
    return this.#kept.length;
  }

  /** Whether there is an `onError`. */
  get isListenedTo(): boolean {
    return this.#onError !== undefined;
  }

  /**
   * The batch without the errors that `ignore` picks. An abort is judged by itself, as its cause is somebody else's
   * failure. `isAbort` says which errors are aborts.
   */
  sift(batch: Batch, isAbort: (error: Error) => boolean = saysAborted): Batch {
    const ignore = this.#ignore;
    if (!ignore) return batch;
    const judge: Judge = (error, isAggregate, isCause) => {
      if (isAggregate) return undefined;
      if (ignore(error, isCause)) return true;
      return isAbort(error) ? false : undefined;
    };
    return without(batch, (error) => this.call('ignore', () => judgeWholly(error, judge)) === true);
  }

  /** Records a batch that was sifted, or passes it on once closed. Returns false if it ended up uncollected. */
  record(batch: Batch): boolean {
    if (sizeOf(batch) === 0) return true;
    if (this.#closed) return deliver(this.#closed.successor, nest(labelled(this.label), batch));
    const unread = this.#keep(batch);
    if (sizeOf(unread) > 0) this.unread.add(unread);
    return true;
  }

  /** `record`, before the close, for errors that whoever reads this collector has had in hand. They are never unread. */
  recordAsRead(batch: Batch): void {
    this.#keep(batch);
  }

  /** Passes errors to `onError` ahead of their `record`, which may never come. */
  notify({ entries }: Batch): void {
    for (const entry of entries) this.#onError?.pass(entry);
  }

  /** Runs `action`, which brings out errors that were waiting. `onError` gets them even if it has caused that itself. */
  bringOut(action: () => void): void {
    if (this.#onError) this.#onError.deferDuring(action);
    else action();
  }

  /** Replaces the entry that was kept at `position`, if it is that of `error`. */
  amend(position: number, error: Error, edit: (entry: Entry) => Entry): void {
    const entry = this.#kept[position];
    if (entry?.error === error) this.#kept[position] = edit(entry);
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

  /** Lets go of all but what a late report needs. From now on, errors go to `successor`. */
  close(successor: Scope | undefined): void {
    this.#closed = { successor };
    this.#kept = [];
    this.first = undefined;
    this.#faults = this.#faults && new Map(Array.from(this.#faults.keys(), (name) => [name, NOTHING]));
    this.#sort = undefined;
    this.#format = undefined;
    this.#onError = undefined;
    this.unread.close();
  }

  /** The errors that came since the last call, for whoever gives up on waiting. They count as read, and are kept. */
  takeNewErrors(order?: BuilderOptions['sort']): Batch {
    if (this.#closed || this.unread.isLost) return NOTHING;
    const before = this.#taken ?? { kept: 0, dropped: 0, faults: 0 };
    const faults = [...(this.#faults?.values() ?? [])];
    const dropped = this.recorded - this.#kept.length;
    const entries = this.#kept.slice(before.kept);
    this.#taken = { kept: this.#kept.length, dropped, faults: faults.length };
    this.unread.clear();
    return merge([
      { entries: order ? entries.sort(order) : entries, dropped: dropped - before.dropped },
      ...faults.slice(before.faults),
    ]);
  }

  /**
   * A frozen snapshot, or `undefined` if nothing failed. `sort` goes over `order`, and the message shows `cancelCause`.
   */
  build(order?: BuilderOptions['sort'], cancelCause?: Entry): MultiError | undefined {
    if (this.size === 0) return undefined;
    const arrived = order ? this.#kept.toSorted(order) : this.#kept;
    const dropped = this.recorded - arrived.length;
    const sort = this.#sort;
    const format = this.#format;
    const kept = (sort && this.call('sort', () => arrived.toSorted(sort))) ?? arrived;
    const message = format && this.call('format', () => checkMessage(format(this.#snapshot(kept, dropped))));
    const report = this.#snapshot(kept, dropped);
    return createMultiError({ ...report, first: this.first }, message ?? messageFor(report, cancelCause));
  }

  /** Forgets every error. */
  clear(): void {
    this.recorded = 0;
    this.#kept = [];
    this.first = undefined;
    this.#faults = undefined;
  }

  #snapshot(entries: readonly Entry[], dropped: number): MultiErrorContent {
    return { ...merge([{ entries, dropped }, ...(this.#faults?.values() ?? [])]), label: this.label };
  }

  /** Keeps as many entries as `maxErrors` allows, and passes each to `onError`. Gives the part that this has not taken. */
  #keep(batch: Batch): Batch {
    const unread = { entries: [] as Entry[], dropped: batch.dropped };
    if (!this.unread.isLost) this.first ??= firstOf(batch);
    this.recorded += batch.dropped;
    for (const entry of batch.entries) {
      this.recorded++;
      const isKept = this.#kept.length < this.maxErrors;
      if (isKept && !this.unread.isLost) this.#kept.push(entry);
      if (batch.wasHeard || this.#onError?.pass(entry)) continue;
      if (isKept) unread.entries.push(entry);
      else unread.dropped++;
    }
    return batch.wasHeard ? NOTHING : unread;
  }

  #callerOf(onError: NonNullable<BuilderOptions['onError']>): OnErrorCaller {
    return new OnErrorCaller(
      (entry) => this.call('onError', () => onError(entry) ?? true) !== undefined,
      (entry) => this.unread.add({ entries: [entry], dropped: 0 }),
    );
  }

  #fault(name: string, thrown: unknown): void {
    this.#faults ??= new Map();
    // A callback that throws for every error is one fault, and should not bury them.
    if (this.#faults.has(name)) return;
    const fault = batchOf(thrown, { label: `${name} callback` });
    this.#faults.set(name, fault);
    if (this.#closed) this.record(fault);
    else this.unread.add(fault);
  }
}

/** A scope that reports to a collector. It does not hold the collector's owner, whatever outlives that. */
export function scopeFor(collector: Collector, task: TaskScope | undefined): Scope {
  return { task, report: (batch) => collector.report(batch) };
}

function checkMessage(message: unknown): string {
  if (typeof message === 'string') return REDACTOR.text(message);
  throw invalidArgument('The result of format', 'a string', message);
}
