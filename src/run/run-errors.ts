import { Collector } from '../collect/collector.js';
import type { Scope } from '../collect/scope.js';
import { type Batch, NOTHING, sizeOf, unpack } from '../errors/batch.js';
import { isEcho } from '../errors/echoes.js';
import type { Entry } from '../errors/entry.js';
import type { Abort } from '../errors/reasons.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { Blame, cancelCauseIn } from './blame.js';
import type { Ending } from './ending.js';
import type { GroupOptions } from './options.js';
import type { Policy } from './policy.js';

/** What the errors of a run tell that run. */
export interface ErrorListener {
  errorRecorded(): void;
  /** Called once there are as many errors as `failFast` allows. `cause` is the last, unless that was only counted. */
  failFastReached(cause: Entry | undefined): void;
}

/** The errors of one run: a collector that also knows echoes, `failFast`, and which error is to blame. */
export class RunErrors extends Collector {
  readonly #policy: Policy;
  readonly #order: GroupOptions['sort'];
  readonly #listener: ErrorListener;
  /** Most runs have no error and no cancel, so it is made on demand. */
  #blame: Blame | undefined;
  #hasOutsideReason = false;
  /** How many of the errors only say that the caller aborted the run. */
  #callersErrors = 0;

  /** `order` is that of the errors, unless the options have a `sort`. */
  constructor(options: GroupOptions, policy: Policy, order: GroupOptions['sort'], listener: ErrorListener) {
    super(options, 'group');
    this.#policy = policy;
    this.#order = order;
    this.#listener = listener;
  }

  /** Whether a caller's abort or the timeout has cancelled the run, rather than a failure or `cancel`. */
  get hasOutsideReason(): boolean {
    return this.#hasOutsideReason;
  }

  /** Whether an error only says that a task has stopped because of `abort`. */
  isEcho(error: Error, abort: Abort | undefined): boolean {
    const { echo } = this.#policy;
    if (!abort) return false;
    return isEcho(error, abort, echo && ((...asked) => this.call('echo', () => echo(...asked)) === true));
  }

  override record(batch: Batch): boolean {
    const { failAt } = this.#policy;
    const before = this.recorded;
    const isTaken = super.record(batch);
    this.#blame ??= new Blame();
    this.first = this.#blame.takeEarlierFailure(batch) ?? this.first;
    const reachesFailFast = before < failAt && this.recorded >= failAt;
    if (!reachesFailFast) this.#blame.inheritFrom(batch);
    this.#listener.errorRecorded();
    if (reachesFailFast) this.#listener.failFastReached(cancelCauseIn(batch, failAt - before - 1));
    return isTaken;
  }

  /** Records the reason of a caller's abort. The caller knows of that, so it counts as read, and is no failure. */
  recordAbort(reason: unknown): void {
    const batch = this.sift(unpack(reason), () => true);
    this.#hasOutsideReason = true;
    this.#callersErrors = sizeOf(batch);
    this.#blame ??= new Blame();
    this.#blame.cancelled(batch.entries[0], this.first);
    this.recordAsRead(batch);
  }

  /** Records that the run's own `timeout` is over. */
  recordTimeout(error: Error): void {
    const batch = this.sift(unpack(error));
    this.#hasOutsideReason = true;
    this.cancelledBy(batch.entries[0]);
    super.record(batch);
  }

  /** Notes a cancel. The failure that caused it, if one did, becomes the `first`, and the message always shows it. */
  cancelledBy(failure: Entry | undefined): void {
    if (failure) this.first = failure.error;
    this.#blame ??= new Blame();
    this.#blame.cancelled(failure, this.first);
  }

  override takeNewErrors(): Batch {
    return super.takeNewErrors(this.#order);
  }

  /** The errors so far, in order of arrival. */
  snapshot(): MultiError | undefined {
    return this.build(undefined, this.#blame?.cancelCause);
  }

  /** Gives the run's ending. Later errors go to `successor`. */
  end(successor: Scope, cancellation: Abort | undefined): Ending {
    const error = this.build(this.#order, this.#blame?.cancelCause);
    const unheard = error ? this.unread.take() : NOTHING;
    this.#blame = undefined;
    this.close(successor);
    return { error, unheard, cancellation, isOnlyAborted: !!error && sizeOf(error) === this.#callersErrors };
  }
}
