import { Collector } from '../collect/collector.js';
import type { Scope } from '../collect/scope.js';
import { type Batch, NOTHING, sizeOf, unpack } from '../errors/batch.js';
import { isEcho } from '../errors/echoes.js';
import type { Entry } from '../errors/entry.js';
import type { Abort } from '../errors/reasons.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { cancelCauseIn, markCancelCause } from './ending.js';
import type { GroupOptions } from './options.js';
import type { Policy } from './policy.js';

/** What units and the layers above may do with the errors of a run. */
export type Recorder = Pick<RunErrors, 'call' | 'isEcho' | 'ownedBy' | 'record' | 'sift' | 'size' | 'snapshot'>;

/** What a run hears of its errors. */
export interface ErrorListener {
  recorded(): void;
  /** There are as many as `failFast` allows. `entry` is the last of them, unless that was only counted. */
  reachedLimit(entry: Entry | undefined): void;
}

/** The errors of one run: a collector that also knows echoes, `failFast`, and which error cancelled the run. */
export class RunErrors {
  readonly #collector: Collector;
  readonly #policy: Policy;
  readonly #order: GroupOptions['sort'];
  readonly #listener: ErrorListener;
  /** The failure that cancelled this run, or else one that cancelled a run inside it. */
  #cancelCause: Entry | undefined;

  /** `order` is that of the errors, unless the options have a `sort`. */
  constructor(options: GroupOptions, policy: Policy, order: GroupOptions['sort'], listener: ErrorListener) {
    this.#collector = new Collector(options, 'group');
    this.#policy = policy;
    this.#order = order;
    this.#listener = listener;
  }

  get size(): number {
    return this.#collector.size;
  }

  get maxErrors(): number {
    return this.#collector.maxErrors;
  }

  get hasUnread(): boolean {
    return !this.#collector.unread.isEmpty;
  }

  /** Names what the errors can be read through. Once that is garbage collected, they are uncollected. */
  ownedBy(owner: object): void {
    this.#collector.unread.ownedBy(owner);
  }

  /** Calls a user's callback. If that throws, the error is kept under the callback's name. */
  call<T>(name: string, callback: () => T): T | undefined {
    return this.#collector.call(name, callback);
  }

  /** The batch without the errors that `ignore` picks. */
  sift(batch: Batch): Batch {
    return this.#collector.sift(batch);
  }

  /** Whether an error only says that `abort` was heard. */
  isEcho(error: Error, abort: Abort | undefined): boolean {
    const { echo } = this.#policy;
    if (!abort) return false;
    return isEcho(error, abort, echo && ((each) => this.call('echo', () => echo(each)) === true));
  }

  /** Records a batch that was sifted, or after the end passes it outward. Returns false if it went uncollected. */
  record(batch: Batch): boolean {
    const { failAt } = this.#policy;
    const before = this.#collector.recorded;
    const isTaken = this.#collector.record(batch);
    this.#listener.recorded();
    if (before < failAt && this.#collector.recorded >= failAt) {
      this.#listener.reachedLimit(cancelCauseIn(batch, failAt - before - 1));
    } else if (batch.entries.length > 1) this.#cancelCause ??= cancelCauseIn(batch);
    return isTaken;
  }

  /** Records why the run is being cancelled, and returns how many errors that is. The caller knows its own abort. */
  recordReason(reason: unknown, isCallersAbort: boolean): number {
    const batch = this.#collector.sift(unpack(reason), isCallersAbort);
    this.setCancelCause(batch.entries[0], !isCallersAbort);
    this.#collector.record(batch, isCallersAbort);
    return sizeOf(batch);
  }

  /** The message always shows it, and if it is a failure it is the `first`. */
  setCancelCause(entry: Entry | undefined, isFailure = true): void {
    if (entry) this.#cancelCause = markCancelCause(entry);
    if (entry && isFailure) this.#collector.first = entry.error;
  }

  /** The errors that came since the last call, for whoever gives up on waiting for the run. */
  takeNewErrors(): Batch {
    return this.#collector.takeNewErrors(this.#order);
  }

  /** The errors so far, in order of arrival. */
  snapshot(): MultiError | undefined {
    return this.#collector.build(undefined, this.#cancelCause);
  }

  /** Gives the errors. Later ones go to `successor`. */
  close(successor: Scope): { error: MultiError | undefined; unheard: Batch } {
    const error = this.#collector.build(this.#order, this.#cancelCause);
    const unheard = error ? this.#collector.unread.take() : NOTHING;
    this.#cancelCause = undefined;
    this.#collector.close(successor);
    return { error, unheard };
  }
}
