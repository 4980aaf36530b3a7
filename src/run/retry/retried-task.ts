import { createEntry, type Place } from '../../errors/entry.js';
import { codeOf, toError } from '../../errors/normalize.js';
import { join } from '../../multi-error/combine.js';
import type { Lane } from '../lanes/lane.js';
import type { RunCore } from '../run-core.js';
import type { Outcome } from '../outcome.js';
import type { Unit } from '../unit.js';
import { type AttemptOwner, AttemptUnit } from './attempt-unit.js';
import { backOff, type Wait } from './back-off.js';
import { type Decision, decide, type Note, RETRY_CANCELLED } from './decide.js';
import { History } from './history.js';
import type { AcceptedFailure, RetryPolicy } from './retry-policy.js';

/** What a task needs of the layer that made it, which is `Retries`. */
export interface RetryHost {
  readonly run: RunCore;
  readonly policy: RetryPolicy;
  /** The running attempts that hold errors. */
  readonly holding: Set<AttemptUnit>;
  /** Keeps an attempt back until `release` or `callOff`. Either calls `stopWait`, as does a cancel. */
  holdBack(attempt: AttemptUnit, stopWait: () => void): void;
  /** Makes an attempt that was held back ready. */
  release(attempt: AttemptUnit): void;
  /** Ends an attempt as `skipped`, if it is held back. */
  callOff(attempt: AttemptUnit): void;
  warnOfOverlap(place: Place): void;
}

/** One task under `retry`, from its first attempt to its end. When an attempt ends, this decides what follows. */
export class RetriedTask implements AttemptOwner {
  readonly #unit: Unit;
  readonly #lane: Lane;
  readonly #host: RetryHost;
  /** The attempt that is backing off, waiting or running. */
  #attempt: AttemptUnit;
  /** The attempt before it. Its failure is the task's, unless the current one gets to succeed or fail by itself. */
  #previous: { readonly attempt: AttemptUnit; readonly error: Error; readonly delay: number } | undefined;
  #history: History | undefined;
  #isInCall = false;
  /** `when` is asked only once, although a cancelled attempt can record a timeout and a throw, and then end. */
  #decisionAfterCancel: Decision | undefined;

  constructor(unit: Unit, lane: Lane, host: RetryHost) {
    this.#unit = unit;
    this.#lane = lane;
    this.#host = host;
    this.#attempt = new AttemptUnit(unit, host.run, this, 1);
  }

  get attempt(): AttemptUnit {
    return this.#attempt;
  }

  get mayStart(): boolean {
    return this.#unit.mayStart && !this.#isRetryUncalledFor();
  }

  get hasAttemptLeft(): boolean {
    return this.#attempt.attemptNumber < this.#host.policy.attempts;
  }

  /** Most tasks succeed at once, so it is made on demand. */
  get history(): History {
    this.#history ??= new History(() => this.#host.callOff(this.#attempt));
    return this.#history;
  }

  attemptCalled(): void {
    this.#isInCall = true;
    this.#lane.callStarted(this);
    if (this.#history?.hasRunningAttempt) this.#host.warnOfOverlap(this.#unit.place);
  }

  attemptHoldsErrors(): void {
    this.#host.holding.add(this.#attempt);
  }

  attemptEnded(outcome: Outcome, value: unknown, wasAbandoned: boolean): void {
    // The usual end calls none of the user's callbacks, and so can do without the task's async context.
    if (outcome === 'succeeded' && !this.#attempt.holdsErrors) return this.#succeeded(value);
    this.#unit.context.runInAsyncScope(() => {
      // An attempt that is abandoned after its own timeout has failed by that timeout, and may be retried.
      const wasAbandonedAtCancel = wasAbandoned && codeOf(toError(value)) === 'MERROR_ABANDONED';
      if (outcome === 'succeeded') this.#succeeded(value);
      else if (outcome !== 'failed') this.#stopped(outcome, value);
      else if (wasAbandonedAtCancel) this.#abandoned(toError(value));
      else this.#failed(toError(value), wasAbandoned);
    });
  }

  noteAfterCancel(error: Error): Note | undefined {
    if (!this.hasAttemptLeft) return undefined;
    this.#decisionAfterCancel ??= this.#decide(this.#host.policy.accept(error));
    return this.#decisionAfterCancel.action === 'give up' ? this.#decisionAfterCancel.note : undefined;
  }

  #succeeded(value: unknown): void {
    this.#attempt.finish();
    this.#end('succeeded', value);
  }

  /** The attempt has thrown, or has timed out. */
  #failed(error: Error, wasAbandoned: boolean): void {
    const { run, policy } = this.#host;
    if (run.cancellation) return this.#giveUp(error, this.noteAfterCancel(error));
    const failure = policy.accept(error);
    if (!failure) return this.#giveUp(error);

    const decision = this.#decide(failure);
    if (decision.action === 'take the late value') this.#takeLateValue();
    else if (decision.action === 'retry') this.#prepareRetry(error, failure, wasAbandoned);
    else this.#giveUpOnAccepted(error, failure, decision.note);
  }

  /** Asks `delay` and `onRetry`. If one of them throws or cancels the run, there is no retry after all. */
  #prepareRetry(error: Error, failure: AcceptedFailure, wasAbandoned: boolean): void {
    const { run, policy } = this.#host;
    const delay = policy.delayAfter(error, this.#attempt.attemptNumber);
    if (delay === undefined) return this.#giveUpOnAccepted(error, failure);
    // Besides this task's back-off, a refusal may pause the whole lane. That comes first, since `onRetry` may add a task.
    this.#lane.learnFrom(this, { ...failure, delay, isLast: false });

    const wait = this.#announceRetry(error, Math.max(delay, failure.retryAfter ?? 0));
    if (!wait) return this.#giveUp(error);
    if (run.cancellation) return this.#giveUp(error, RETRY_CANCELLED);
    if (wasAbandoned) this.history.attemptAbandoned();
    this.#retry(error, wait);
  }

  /** The lane's other tasks can still learn from a failure that is this task's last. */
  #giveUpOnAccepted(error: Error, failure: AcceptedFailure, note?: Note): void {
    const delay = this.#previous?.delay ?? this.#host.policy.firstDelay;
    this.#lane.learnFrom(this, { ...failure, delay, isLast: true });
    this.#giveUp(error, note);
  }

  /** The attempt was skipped, or cut short by a cancel, so it says nothing of the task. */
  #stopped(outcome: 'skipped' | 'cancelled', value: unknown): void {
    const previous = this.#previous;
    if (previous && this.#history?.lateValue) return this.#succeeded(this.#history.lateValue.value);
    this.#restorePreviousFailure();
    this.#attempt.finish();
    if (previous) this.#end('failed', previous.error);
    else this.#end(outcome, value);
  }

  /** The attempt was cancelled, and has not stopped within its grace. */
  #abandoned(abandonment: Error): void {
    this.#restorePreviousFailure();
    this.#giveUp(abandonment);
  }

  #restorePreviousFailure(): void {
    const note = this.#isCancelled() && !this.#lane.hasFailed ? RETRY_CANCELLED : undefined;
    this.#previous?.attempt.fail(this.#previous.error, note);
  }

  #decide(failure: AcceptedFailure | undefined): Decision {
    if (!failure) return { action: 'give up' };
    return decide({
      hasAttemptLeft: this.hasAttemptLeft,
      retryAfter: failure.retryAfter ?? 0,
      maxRetryAfter: this.#host.policy.maxRetryAfter,
      hasKeyFailed: this.#lane.hasFailed,
      isCancelled: this.#isCancelled(),
      hasLateValue: this.#history?.lateValue?.attemptNumber === this.#attempt.attemptNumber,
    });
  }

  /** Calls `onRetry`, and gives the wait before the next attempt, or `undefined` if it throws. */
  #announceRetry(error: Error, ms: number): Wait | undefined {
    const { run, policy } = this.#host;
    const attempt = this.#attempt;
    if (!policy.hasOnRetry) return { ms, preparation: undefined, maxDelay: policy.maxDelay };
    const reported = join([attempt.reportsBesides(error)], run.node.label);
    const entry = createEntry(error, this.#unit.place);
    const answer = policy.onRetry({
      ...entry,
      attempt: attempt.attemptNumber,
      delay: ms,
      ...(reported && { reported }),
    });
    attempt.markRead();
    return answer && { ms, preparation: answer.preparation, maxDelay: policy.maxDelay };
  }

  #retry(error: Error, wait: Wait): void {
    const host = this.#host;
    const failed = this.#attempt;
    const { history } = this;
    history.addFailure(error);
    failed.markRetried(history);
    this.#leaveAttempt('failed');

    // What backs off is the next attempt. If it is skipped, `#stopped` brings the failed one back.
    const next = new AttemptUnit(this.#unit, host.run, this, failed.attemptNumber + 1, history);
    this.#attempt = next;
    this.#previous = { attempt: failed, error, delay: wait.ms };
    const callOff = (): void => host.callOff(next);
    const onOver = (): void => (this.#isRetryUncalledFor() ? callOff() : host.release(next));
    host.holdBack(next, backOff(wait, onOver, callOff));
    if (history.lateValue) callOff();
  }

  #takeLateValue(): void {
    this.#attempt.discardErrors();
    this.#succeeded(this.#history?.lateValue?.value);
  }

  #giveUp(error: Error, note?: Note): void {
    this.#attempt.fail(error, note);
    this.#end('failed', error);
  }

  #end(outcome: Outcome, value: unknown): void {
    this.#leaveAttempt(outcome);
    this.#history?.close();
    this.#unit.end(outcome, value);
  }

  /** The current attempt is over, and has taken the place of the one before it. */
  #leaveAttempt(outcome: Outcome): void {
    if (this.#isInCall) this.#lane.callEnded(this, outcome);
    this.#isInCall = false;
    this.#previous?.attempt.discardErrors();
    this.#previous = undefined;
    if (this.#host.holding.size > 0) this.#host.holding.delete(this.#attempt);
  }

  /** `mapStream` with `ordered: 'strict'` drops the tasks behind one that has failed, some time before it cancels its run. */
  #isCancelled(): boolean {
    return this.#host.run.cancellation !== undefined || (!this.#unit.mayStart && !this.#lane.hasFailed);
  }

  /** Whether an earlier attempt has done the work, or may yet land after the next where the order is promised. */
  #isRetryUncalledFor(): boolean {
    const history = this.#history;
    if (!history) return false;
    return history.lateValue !== undefined || (history.hasRunningAttempt && this.#lane.limits.failFast);
  }
}
