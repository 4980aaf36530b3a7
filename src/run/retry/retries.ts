import { asEntry, handOver } from '../../collect/uncollected.js';
import { type Batch, labelled, nest, NOTHING, unpack } from '../../errors/batch.js';
import { pathText } from '../../errors/describe.js';
import { areAlike, withEarlier } from '../../errors/earlier.js';
import { createEntry, type Place } from '../../errors/entry.js';
import { codeOf } from '../../errors/normalize.js';
import { abandonedError } from '../../errors/reasons.js';
import { retryAfterIn, saysTooManyRequests } from '../../errors/retry-after.js';
import { join } from '../../multi-error/combine.js';
import { oneLine } from '../../support/text.js';
import { isThenable } from '../../support/untrusted.js';
import { BacklogLayer } from '../backlogs/backlog.js';
import type { Lane } from '../lanes/lane.js';
import type { Lanes } from '../lanes/lanes.js';
import type { RunCore } from '../run-core.js';
import type { Task } from '../options.js';
import type { RunErrors } from '../run-errors.js';
import { type Outcome, type Unit, UnitLayer } from '../unit.js';
import { backOff } from './back-off.js';
import { HeldErrors } from './held-errors.js';
import { Past } from './past.js';
import type { RetryPolicy } from './retry-policy.js';

/** How long a lane pauses at most for a refusal that does not say how long. */
const MAX_GUESSED_PAUSE = 500;

/** The `retry` option: a layer that makes each new unit a first try. A try that fails hands the next to the lanes. */
export class Retries extends BacklogLayer {
  readonly lanes: Lanes;
  readonly policy: RetryPolicy;
  /** The tries that run and hold errors. */
  readonly holding = new Set<TryUnit>();
  #hasWarned = false;

  constructor(lanes: Lanes, policy: RetryPolicy) {
    super(lanes);
    this.lanes = lanes;
    this.policy = policy;
  }

  override take(errors: RunErrors): Unit {
    const unit = this.lanes.take(errors);
    return unit instanceof TryUnit ? unit : new TryUnit(unit, this);
  }

  override clear(): void {
    for (const unit of this.holding) unit.context.runInAsyncScope(() => unit.commitAsFinal());
    this.lanes.clear();
  }

  /** Tells `onUncollected`, once, that a task is tried again while an earlier attempt of it still runs. */
  warnOfOverlap(place: Place): void {
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    const name = oneLine(pathText([...labelled(this.policy.run.node.label).path, ...place.path]), 200) || 'a task';
    const why = 'an attempt was still running when the next began, so its work may land twice or out of order';
    handOver({ error: abandonedError(`abandoned ${name}: ${why}`), path: [] });
  }
}

/** One try of a unit. Only the last one counts, so it holds its errors until it knows that there is no other. */
class TryUnit extends UnitLayer {
  readonly #number: number;
  readonly #run: RunCore;
  #retries: Retries | undefined;
  #verdict: 'unknown' | 'final' | 'retried';
  #held: HeldErrors | undefined;
  /** While it runs: the lane that counts it. */
  #lane: Lane | undefined;
  #past: Past | undefined;
  /** The try before, and its failure. That is the last after all, unless this one gets to succeed or fail by itself. */
  #previous: { readonly unit: TryUnit; readonly error: Error } | undefined;
  #hasReported = false;
  #hasRecordedFailure = false;
  #isStillRunning = false;
  #excessiveWait: number | undefined;

  constructor(inner: Unit, retries: Retries, number = 1) {
    super(inner);
    this.#number = number;
    this.#run = retries.policy.run;
    this.#retries = retries;
    this.#verdict = number < retries.policy.attempts ? 'unknown' : 'final';
  }

  override get isRetry(): boolean {
    return this.#number > 1;
  }

  override get mayStart(): boolean {
    return super.mayStart && !this.#isUncalledFor();
  }

  override call(task: Task): unknown {
    const retries = this.#retries as Retries;
    retries.lanes.started((this.#lane = retries.lanes.laneOf(this)));
    if (this.#past?.running) retries.warnOfOverlap(this.place);
    return super.call(task);
  }

  override record(batch: Batch, isFailure = false): boolean {
    this.#hasReported ||= !isFailure;
    if (this.#verdict === 'retried') {
      // Too late for `onRetry`, and it must not fail a task that has been given another chance.
      handOver(asEntry(nest(labelled(this.#run.node.label), nest(this.place, batch))));
      return false;
    }
    if (this.#run.cancellation) this.commitAsFinal();
    if (this.#verdict === 'final') return this.#recordAsFinal(batch, isFailure);
    this.#retries?.holding.add(this);
    this.#held ??= new HeldErrors(this.place, this.#run.errors);
    this.#held.add(batch, isFailure);
    return true;
  }

  override finishedLate(timeout: Error, outcome: Outcome, value: unknown): void {
    if (this.#verdict === 'final') return;
    const past = (this.#past ??= new Past());
    if (this.#isStillRunning) past.running--;
    past.addFailure(timeout);
    if (outcome === 'failed') past.addFailure(value);
    if (outcome === 'succeeded' && !this.#hasReported) past.addValue(value, this.#number);
  }

  override end(outcome: Outcome, value?: unknown, wasAbandoned = false): void {
    if (outcome === 'succeeded' && !this.#held) return this.#finish(outcome, value);
    this.#isStillRunning = wasAbandoned;
    this.context.runInAsyncScope(() => {
      const wasGivenUpOn = wasAbandoned && codeOf(value as Error) === 'MERROR_ABANDONED';
      if (outcome === 'failed' && !wasGivenUpOn) this.#failed(value as Error);
      else if (outcome === 'succeeded' || !this.#previous) this.#finish(outcome, value);
      else if (this.#past?.done && !wasGivenUpOn) this.#finish('succeeded', this.#past.done.value);
      else {
        this.#previous.unit.commitAsFinal();
        this.#previous.unit.#amendReport(this.#previous.error);
        this.#finish('failed', wasGivenUpOn ? value : this.#previous.error);
      }
    });
  }

  /** Says that no try comes after this one, and records what it holds. */
  commitAsFinal(): void {
    this.#verdict = 'final';
    this.#retries?.holding.delete(this);
    this.#held?.flush(this.#recordAsFinal.bind(this), this.#run.cancellation !== undefined);
  }

  /** Slows the lane down if the server has refused, and tries again if it may. A callback's throw or cancel ends that. */
  #failed(error: Error): void {
    const { policy, lanes } = this.#retries as Retries;
    if (this.#run.cancellation || !policy.accepts(error)) return this.#finish('failed', error);
    const lane = lanes.laneOf(this);
    const retryAfter = retryAfterIn(error);
    const isRefusal = retryAfter !== undefined || saysTooManyRequests(error);
    const [pause, isLast] = [retryAfter ?? 0, this.#verdict === 'final'];
    if (isRefusal) lanes.slowDown(lane);
    if (pause > 0 && pause <= policy.maxDelay) lanes.pause(lane, pause);
    if (isLast || pause > policy.maxDelay) {
      lane.pace?.lost();
      if (!isLast) this.#excessiveWait = Math.min(Math.ceil(pause), Number.MAX_SAFE_INTEGER);
      return this.#finish('failed', error);
    }
    if (!super.mayStart) return this.#finish('failed', error);
    if (this.#past?.done?.attempt === this.#number) {
      this.#held?.discard();
      return this.#finish('succeeded', this.#past.done.value);
    }
    const delay = policy.delayAfter(error, this.#number);
    if (delay === undefined) return this.#finish('failed', error);
    const wait = Math.max(delay, pause);
    const heard = this.#callOnRetry(policy, error, wait);
    if (heard === undefined || this.#run.cancellation) return this.#finish('failed', error);
    // Down to one at a time, a pause is the only way left to go slower.
    if (isRefusal && retryAfter === undefined && lane.pace?.limit === 1)
      lanes.pause(lane, Math.min(delay, MAX_GUESSED_PAUSE));
    this.#retry(error, wait, heard === true ? undefined : heard);
  }

  /** Gives its promise, or else `true`, or `undefined` if it throws. */
  #callOnRetry({ onRetry }: RetryPolicy, error: Error, delay: number): Promise<unknown> | true | undefined {
    if (!onRetry) return true;
    const reported = join([this.#held?.besides(error) ?? NOTHING], this.#run.node.label);
    const retry = { ...createEntry(error, this.place), attempt: this.#number, delay, ...(reported && { reported }) };
    const result = this.#run.errors.call('onRetry', () => {
      const returned = onRetry(retry);
      // A lazy thenable would do its work again for each `then`.
      return isThenable(returned) ? Promise.resolve(returned) : true;
    });
    this.#held?.markRead();
    return result;
  }

  #retry(error: Error, delay: number, onRetryResult: Promise<unknown> | undefined): void {
    const retries = this.#retries as Retries;
    const { lanes, policy } = retries;
    const next = new TryUnit(this.inner, retries, this.#number + 1);
    const past = (next.#past = this.#past ??= new Past());
    next.#previous = { unit: this, error };
    past.addFailure(error);
    if (this.#isStillRunning) past.running++;
    this.#letGo('retried', false);
    const callOff = lanes.skip.bind(lanes, next);
    const onOver = (): void => (next.#isUncalledFor() ? callOff() : lanes.release(next));
    past.onDone = callOff;
    lanes.hold(next, backOff(delay, onRetryResult, policy.maxDelay, onOver, callOff));
    if (past.done) callOff();
  }

  /** Whether an earlier attempt has done the work, or may yet land after this one where the order is promised. */
  #isUncalledFor(): boolean {
    const past = this.#past;
    if (!past) return false;
    return past.done !== undefined || (past.running > 0 && this.#retries?.lanes.laneOf(this).failsFast === true);
  }

  #finish(outcome: Outcome, value: unknown): void {
    this.commitAsFinal();
    if (outcome === 'failed') this.#amendReport(value);
    this.#past?.close();
    this.#letGo('final', outcome === 'succeeded');
    this.#held = undefined;
    super.end(outcome, value);
  }

  #letGo(verdict: 'final' | 'retried', hasSucceeded: boolean): void {
    if (this.#lane) this.#retries?.lanes.ended(this.#lane, hasSucceeded);
    if (this.#previous) this.#previous.unit.#held?.discard();
    this.#verdict = verdict;
    this.#retries?.holding.delete(this);
    this.#retries = this.#lane = this.#previous = undefined;
  }

  #recordAsFinal(batch: Batch, isFailure: boolean): boolean {
    if (this.#excessiveWait) batch = nest({ path: [], excessiveWait: this.#excessiveWait }, batch);
    if (this.#number === 1) return super.record(batch, isFailure);
    const earlier = isFailure && !this.#hasRecordedFailure ? this.#past?.failures : undefined;
    this.#hasRecordedFailure ||= isFailure;
    const numbered = nest({ path: [], attempts: this.#number }, batch);
    return super.record(earlier ? withEarlier(numbered, earlier) : numbered, isFailure);
  }

  // After `addToContext(error); throw error;` the entry was made before anybody knew that the task would fail.
  #amendReport(thrown: unknown): void {
    const earlier = this.#hasReported && !this.#hasRecordedFailure && this.#past?.failures;
    const failure = earlier && unpack(thrown).entries[0];
    if (!failure) return;
    const { path, index } = this.place;
    this.#run.errors.amend(
      (entry) =>
        entry.attempts === this.#number &&
        (index === undefined || entry.index === index) &&
        entry.path[0] === (path[0] ?? entry.path[0]) &&
        areAlike(entry.error, failure.error),
      (entry) => withEarlier({ entries: [entry], dropped: 0 }, earlier).entries[0] ?? entry,
    );
  }
}
