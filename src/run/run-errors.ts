import { Collector } from '../collect/collector.js';
import type { Scope } from '../collect/scope.js';
import { type Batch, NOTHING, sizeOf, unpack } from '../errors/batch.js';
import { isEcho } from '../errors/echoes.js';
import type { Entry } from '../errors/entry.js';
import type { Abort } from '../errors/reasons.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { cancelCauseIn, earlyErrorIn, type Ending, markCancelCause } from './ending.js';
import type { GroupOptions } from './options.js';
import type { Policy } from './policy.js';

type OnRecord = (failure?: { readonly entry: Entry | undefined }) => void;

/** The errors of one run: a collector that also knows echoes, `failFast`, and which error cancelled the run. */
export class RunErrors extends Collector {
  /** Whether a caller's abort or the timeout has cancelled the run, rather than its own doing. */
  hasReason = false;
  readonly #policy: Policy;
  readonly #order: GroupOptions['sort'];
  readonly #onRecord: OnRecord;
  /** The failure that cancelled this run, or else one that cancelled a run inside it. */
  #cancelCause: Entry | undefined;
  /** How many of the errors only say that the caller aborted the run. */
  #callersErrors = 0;
  /** Set by a cancel that found no failure, until one turns up that came before it. */
  #mayHaveEarlierFirst = false;

  /** `order` is that of the errors, unless the options have a `sort`. */
  constructor(options: GroupOptions, policy: Policy, order: GroupOptions['sort'], onRecord: OnRecord) {
    super(options, 'group');
    this.#policy = policy;
    this.#order = order;
    this.#onRecord = onRecord;
  }

  /** Whether an error only says that `abort` was heard. */
  isEcho(error: Error, abort: Abort | undefined): boolean {
    const { echo } = this.#policy;
    if (!abort) return false;
    return isEcho(error, abort, echo && ((...asked) => this.call('echo', () => echo(...asked)) === true));
  }

  override record(batch: Batch): boolean {
    const { failAt } = this.#policy;
    const before = this.recorded;
    const isTaken = super.record(batch);
    const early = this.#mayHaveEarlierFirst && earlyErrorIn(batch);
    if (early) [this.first, this.#mayHaveEarlierFirst] = [early, false];
    const hasFailed = before < failAt && this.recorded >= failAt;
    if (!hasFailed && batch.entries.length > 1) this.#cancelCause ??= cancelCauseIn(batch);
    this.#onRecord(hasFailed ? { entry: cancelCauseIn(batch, failAt - before - 1) } : undefined);
    return isTaken;
  }

  /** Records why the run is being cancelled. The caller knows its own abort, which therefore counts as read. */
  recordReason(reason: unknown, isCallersAbort: boolean): void {
    this.hasReason = true;
    const batch = this.sift(unpack(reason), isCallersAbort ? () => true : undefined);
    if (isCallersAbort) this.#callersErrors = sizeOf(batch);
    this.setCancelCause(batch.entries[0], !isCallersAbort);
    if (isCallersAbort) this.recordAsRead(batch);
    else super.record(batch);
  }

  /** The message always shows it, and if it is a failure it is the `first`. */
  setCancelCause(entry: Entry | undefined, isFailure = true): void {
    if (entry) this.#cancelCause = markCancelCause(entry);
    if (entry && isFailure) this.first = entry.error;
    this.#mayHaveEarlierFirst = this.first === undefined;
  }

  override takeNewErrors(): Batch {
    return super.takeNewErrors(this.#order);
  }

  /** The errors so far, in order of arrival. */
  snapshot(): MultiError | undefined {
    return this.build(undefined, this.#cancelCause);
  }

  /** Gives the run's ending. Later errors go to `successor`. */
  end(successor: Scope, cancellation: Abort | undefined): Ending {
    const error = this.build(this.#order, this.#cancelCause);
    const unheard = error ? this.unread.take() : NOTHING;
    this.#cancelCause = undefined;
    this.close(successor);
    return { error, unheard, cancellation, isOnlyAborted: !!error && sizeOf(error) === this.#callersErrors };
  }
}
