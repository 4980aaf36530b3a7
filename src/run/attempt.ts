import type { AsyncResource } from 'node:async_hooks';
import type { LimitFunction } from 'p-limit';
import { enterScope } from '../collect/enter-scope.js';
import { Reported } from '../collect/reported.js';
import {
  type AttemptOfTask,
  type RunBranch,
  shared,
  type TaskBranch,
  type TaskScope,
  type UnseenErrors,
} from '../collect/scope.js';
import { type Batch, NOTHING, sizeOf, unpack, without } from '../errors/batch.js';
import type { Place } from '../errors/entry.js';
import { toError } from '../errors/normalize.js';
import { abandonedError, type Abort, timeoutAbort } from '../errors/reasons.js';
import type { TaskTimeouts } from './task-timeouts.js';
import type { Linked } from '../support/roster.js';
import { stillHeld } from '../support/still-held.js';
import { after, nextTurn } from '../support/time.js';
import { isThenable } from '../support/untrusted.js';
import { handleOf } from './handle.js';
import { InnerRuns } from './inner-runs.js';
import type { Slot } from './limiter/slot.js';
import type { RunNode } from './node.js';
import type { RunCore } from './run-core.js';
import { abortDescendants, collectDescendantErrors } from './tree.js';
import type { Origin, Outcome } from './outcome.js';
import type { Unit } from './unit.js';

/** Called at an attempt's end: once, never from within `start`, and after its errors were given to its unit. */
export type OnEnd = (attempt: TaskAttempt, outcome: Outcome, value: unknown, wasAbandoned: boolean) => void;

/** One call of a unit's function: its scope, its branch of the tree, its signal and its clocks. It never rejects. */
export class TaskAttempt implements TaskScope, TaskBranch, Linked<TaskAttempt> {
  previous: TaskAttempt | undefined;
  next: TaskAttempt | undefined;
  readonly unit: Unit;
  readonly #run: RunCore;
  /** `returned` is a function that has finished at once, and whose outcome is delivered in a microtask. */
  #state: 'waiting' | 'running' | 'returned' | 'abandoned' | 'ended' = 'waiting';
  /** The slot of a shared limiter that it holds while it runs. */
  #slot: Slot | undefined;
  #context: AsyncResource | undefined;
  #onEnd: OnEnd | undefined;
  #abort: Abort | undefined;
  #controller: AbortController | undefined;
  /** Stops the clock that is running: first that of the timeout, then that of the grace. */
  #stopClock: (() => void) | undefined;
  /** What the function gave to `addToContext`, and may go on to throw. */
  #reported: Reported | undefined;
  #inner: InnerRuns | undefined;

  constructor(run: RunCore, unit: Unit) {
    this.unit = unit;
    this.#run = run;
    this.#context = unit.context;
  }

  get task(): TaskScope {
    return this;
  }

  get branch(): TaskBranch {
    return this;
  }

  /** The node of its own run. */
  get node(): RunNode {
    return this.#run.node;
  }

  get outer(): TaskScope | undefined {
    return this.node.task;
  }

  get place(): Place {
    return this.unit.place;
  }

  get isAssistant(): boolean {
    return this.unit.overrides?.isAssistant === true;
  }

  get cascades(): boolean {
    return this.unit.overrides?.cascades ?? this.#run.policy.cascades;
  }

  get isOver(): boolean {
    return this.#state === 'ended' || this.#state === 'abandoned';
  }

  get runs(): Set<RunBranch> | undefined {
    return this.#inner?.open;
  }

  get attempt(): AttemptOfTask | undefined {
    const { retriedTask, attemptNumber } = this.unit;
    return retriedTask && attemptNumber ? { task: retriedTask, number: attemptNumber } : undefined;
  }

  get aborted(): Abort | undefined {
    return this.inheritAbort();
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.#abort) this.#controller.abort(this.#abort.reason);
    }
    return this.#controller.signal;
  }

  inheritAbort(): Abort | undefined {
    // A task that timed out and ended may have left an interval behind, whose ticks are not to be cancelled.
    if (this.#state === 'ended' || !this.#abort) return undefined;
    this.#innerRuns().abortPassedOn();
    return this.#withOwnSignal(this.#abort);
  }

  runsFor(run: object): boolean {
    return this.#state === 'running' && run === this.#run;
  }

  holdSlot(slot: Slot | undefined): void {
    this.#slot = slot;
  }

  /** Gives up the slot that it holds. */
  takeSlot(): Slot | undefined {
    const slot = this.#slot;
    this.#slot = undefined;
    return slot;
  }

  lend(limit: LimitFunction): LimitFunction | undefined {
    return this.#slot?.limit === limit ? this.#slot.lend() : this.node.readersLoan(limit);
  }

  adopt(run: RunBranch): void {
    if (this.#state === 'waiting' || this.#state === 'running') this.#innerRuns().open.add(run);
  }

  disown(run: RunBranch): void {
    this.runs?.delete(run);
  }

  takeOver(batch: Batch): void {
    if (sizeOf(batch) === 0) return;
    this.#innerRuns().noteTakenOver(batch);
    this.#record(this.#withoutEchoes(batch), 'report');
  }

  recordOnThrow(errors: UnseenErrors): () => void {
    return this.#state === 'ended' ? () => {} : this.#innerRuns().keepUnseen(errors);
  }

  report(batch: Batch): boolean {
    const wanted = this.#run.errors.sift(this.#withoutEchoes(this.#inner?.withoutTakenOver(batch) ?? batch));
    this.remember(wanted);
    return sizeOf(wanted) === 0 || this.unit.record(wanted, 'report');
  }

  /** Notes that the function has reported these errors, so that throwing one does not record it again. */
  remember(batch: Batch): void {
    if (this.#state === 'ended') return;
    this.#reported ??= new Reported(this.#run.errors.maxErrors);
    this.#reported.add(batch);
  }

  /** Makes it time out in `ms`. Call it just before `start`. */
  setTimeout(timeouts: TaskTimeouts<TaskAttempt>, ms: number): void {
    this.#stopClock = timeouts.start(this, ms);
  }

  /** Calls the unit's function now, or fails with what the throttle has thrown. */
  start(onEnd: OnEnd, throttleFailure?: { thrown: unknown }): void {
    this.#onEnd = onEnd;
    this.#state = throttleFailure ? 'returned' : 'running';
    if (this.#abort) this.#startGrace();
    const context = stillHeld(this.#context);
    const result = throttleFailure
      ? Promise.reject(throttleFailure.thrown)
      : enterScope(context, this, TaskAttempt.#invoke);
    result.then(this.#returned.bind(this), this.#threw.bind(this));
  }

  /** Aborts the signal and starts the grace, unless the function has finished or was aborted before. */
  abort(abort: Abort): void {
    if (this.#abort || (this.#state !== 'running' && this.#state !== 'waiting')) return;
    this.#abort = abort;
    if (this.#state === 'running') this.#startGrace();
    if (abort.failure) this.#record(unpack(abort.failure), 'failure');
    this.#controller?.abort(abort.reason);
    if (this.runs) abortDescendants(this);
  }

  /** Stops waiting for the function, and records why, unless it has timed out, and what its runs hold. */
  abandon(why: string): void {
    if (this.#state !== 'running') return;
    this.#stop('abandoned');
    const { name } = this.unit;
    const subject = typeof name === 'string' && name !== '' ? ` ${name}()` : '';
    const error = this.#abort?.failure ?? abandonedError(`abandoned${subject}: ${why}`);
    this.#context?.runInAsyncScope(() => {
      if (!this.#abort?.failure) this.#record(unpack(error), 'report');
      collectDescendantErrors(this.node, [this]);
      this.#announce('failed', error);
    });
  }

  /** Called when the time of `setTimeout` is over. */
  static expire(this: void, attempt: TaskAttempt, ms: number): void {
    if (attempt.#state === 'running') attempt.#context?.runInAsyncScope(() => attempt.abort(timeoutAbort(ms)));
  }

  // A lazy thenable starts its work in `then`, so it too is adopted inside the scope.
  static #invoke(this: void, attempt: TaskAttempt): Promise<unknown> {
    try {
      const result = attempt.unit.call(handleOf(attempt, attempt.unit.index));
      if (!(result instanceof Promise) && !isThenable(result)) attempt.#state = 'returned';
      return Promise.resolve(result);
    } catch (thrown) {
      attempt.#state = 'returned';
      return Promise.reject(thrown);
    }
  }

  #returned(value: unknown): void {
    this.#stop('ended');
    this.#inner?.dropUnseen();
    this.#finished('succeeded', value);
  }

  #threw(thrown: unknown): void {
    shared.onTaskThrow?.(thrown);
    const context = stillHeld(this.#context);
    const reported = this.#reported;
    this.#stop('ended');
    context.runInAsyncScope(() => {
      const error = toError(thrown);
      // A reason that is a MultiError would not be known by its entries.
      const real = this.#abort?.reason === error ? NOTHING : this.#withoutEchoes(unpack(error));
      const fresh = this.#inner?.withoutTakenOver(real) ?? real;
      this.#record(reported?.subtractFrom(fresh) ?? fresh, 'failure');
      for (const unseen of this.#inner?.takeUnseen(error) ?? []) this.takeOver(unseen);
      this.#finished(sizeOf(real) > 0 ? 'failed' : 'cancelled', error);
    });
  }

  #innerRuns(): InnerRuns {
    this.#inner ??= new InnerRuns();
    return this.#inner;
  }

  #startGrace(): void {
    this.#stopClock?.();
    const grace = this.unit.overrides?.grace ?? this.#run.policy.grace;
    const abandon = (): void => this.abandon(`still running ${grace} ms after it was told to stop`);
    // Under fake timers, a timer of 0 that another timer sets needs a further tick, which a test would not give.
    if (grace === 0) void nextTurn().then(abandon);
    this.#stopClock = grace === 0 ? undefined : after(grace, abandon);
  }

  /** An abandoned function may still report or throw, so only at its end does the attempt let go. */
  #stop(state: 'ended' | 'abandoned'): void {
    this.#state = state;
    this.#stopClock?.();
    this.#stopClock = undefined;
    if (state === 'abandoned') return;
    this.#context = undefined;
    this.#reported = undefined;
  }

  #finished(outcome: Outcome, value: unknown): void {
    const timeout = this.#abort?.failure;
    if (timeout) {
      // A function that has noticed the abort may return early, and that is no success.
      const mayBeCutShort = outcome === 'succeeded' && (this.#controller || this.#inner?.wereCancelled);
      this.unit.finishedLate?.(timeout, mayBeCutShort ? 'cancelled' : outcome, value);
    }
    this.#announce(outcome, value);
  }

  /** Only the first call counts: an abandoned function may yet finish. */
  #announce(outcome: Outcome, value: unknown): void {
    const onEnd = this.#onEnd;
    const timeout = this.#abort?.failure;
    this.#onEnd = undefined;
    this.runs?.clear();
    onEnd?.(this, timeout ? 'failed' : outcome, timeout ?? value, this.#state === 'abandoned');
  }

  /** The abort, which also knows whether this attempt's signal was handed out. */
  #withOwnSignal({ reason, wasHandedOut }: Abort): Abort {
    return { reason, wasHandedOut: () => this.#controller !== undefined || (wasHandedOut?.() ?? true) };
  }

  #withoutEchoes(batch: Batch): Batch {
    const abort = this.#abort ? this.#withOwnSignal(this.#abort) : this.unit.overrides?.echoes;
    return abort ? without(batch, (error) => this.#run.errors.isEcho(error, abort)) : batch;
  }

  #record(batch: Batch, origin: Origin): void {
    const wanted = this.#run.errors.sift(batch);
    if (sizeOf(wanted) > 0) this.unit.record(wanted, origin);
  }
}
