import type { AsyncResource } from 'node:async_hooks';
import type { LimitFunction } from 'p-limit';
import { enterScope } from '../collect/enter-scope.js';
import { Reported } from '../collect/reported.js';
import { type RunBranch, shared, type TaskScope } from '../collect/scope.js';
import { type Batch, NOTHING, sizeOf, unpack, without } from '../errors/batch.js';
import { toError } from '../errors/normalize.js';
import { abandonedError, type Abort, timeoutAbort } from '../errors/reasons.js';
import { Alarms } from '../support/alarms.js';
import type { Linked, Roster } from '../support/roster.js';
import { after, nextTurn } from '../support/time.js';
import { isThenable } from '../support/untrusted.js';
import type { Anchor } from './anchor.js';
import { type AttemptState, Branch } from './branch.js';
import type { Slot } from './gates/slot.js';
import { handleOf } from './handle.js';
import type { Policy } from './policy.js';
import type { RunErrors } from './run-errors.js';
import { abortDescendants, collectDescendantErrors } from './tree.js';
import type { Outcome, Unit } from './unit.js';

/** What an attempt needs of its run. */
export interface AttemptHost {
  readonly anchor: Anchor;
  readonly branch: RunBranch;
  readonly policy: Policy;
  readonly errors: RunErrors;
  readonly running: Roster<Attempt>;
  alarms: Alarms<Attempt> | undefined;
}

/** Hears of an attempt's end: once, never from within `start`, and after its errors were given to its unit. */
export type OnEnd = (attempt: Attempt, outcome: Outcome, value: unknown, wasAbandoned: boolean) => void;

/**
 * One call of a unit's function: its scope, its signal and its clocks. It never rejects.
 * Any timer or socket that the function made holds this object, so at its end it keeps only what a late report needs.
 */
export class Attempt implements TaskScope, Linked<Attempt> {
  previous: Attempt | undefined;
  next: Attempt | undefined;
  /** The slot that it holds while it runs. */
  slot: Slot | undefined;
  readonly unit: Unit;
  readonly #run: AttemptHost;
  #state: AttemptState = 'waiting';
  #context: AsyncResource | undefined;
  #onEnd: OnEnd | undefined;
  #abort: Abort | undefined;
  #controller: AbortController | undefined;
  /** Stops the clock that is running: first that of the timeout, then that of the grace. */
  #stopClock: (() => void) | undefined;
  /** What the function gave to `addToContext`, and may go on to throw. */
  #reported: Reported | undefined;
  #branch: Branch | undefined;

  constructor(run: AttemptHost, unit: Unit) {
    this.unit = unit;
    this.#run = run;
    this.#context = unit.context;
  }

  get task(): TaskScope {
    return this;
  }

  get outer(): TaskScope | undefined {
    return this.#run.anchor.task;
  }

  get branch(): Branch {
    this.#branch ??= new Branch({
      unit: this.unit,
      anchor: this.#run.anchor,
      cascades: this.unit.terms?.cascades ?? this.#run.policy.cascades,
      state: () => this.#state,
      abort: () => this.#abort && this.#withOwnSignal(this.#abort),
      record: (batch) => this.#record(this.#withoutEchoes(batch)),
    });
    return this.#branch;
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.#abort) this.#controller.abort(this.#abort.reason);
    }
    return this.#controller.signal;
  }

  runsFor(run: object): boolean {
    return this.#state === 'running' && run === this.#run;
  }

  lend(limit: LimitFunction): LimitFunction | undefined {
    return this.slot?.limit === limit ? this.slot.lend() : this.#run.anchor.readersLoan(limit);
  }

  report(batch: Batch): boolean {
    const wanted = this.#run.errors.sift(this.#withoutEchoes(this.#branch?.withoutTakenOver(batch) ?? batch));
    this.remember(wanted);
    return sizeOf(wanted) === 0 || this.unit.record(wanted);
  }

  /** Notes that the function has reported these errors, so that throwing one does not record it again. */
  remember(batch: Batch): void {
    if (this.#state !== 'ended') (this.#reported ??= new Reported(this.#run.errors.maxErrors)).add(batch);
  }

  /** Calls the unit's function now, or fails with what a gate has thrown. */
  start(onEnd: OnEnd, timeout: number, refusal?: { thrown: unknown }): void {
    this.#onEnd = onEnd;
    this.#state = 'running';
    this.#run.running.add(this);
    if (this.#abort) this.#startGrace();
    else if (timeout !== Infinity)
      this.#stopClock = (this.#run.alarms ??= new Alarms(Attempt.#expire)).set(this, timeout);
    if (refusal) this.#state = 'returned';
    const context = this.#context as AsyncResource;
    const result = refusal ? Promise.reject(refusal.thrown) : enterScope(context, this, Attempt.#invoke);
    result.then(this.#returned.bind(this), this.#threw.bind(this));
  }

  /** Aborts the signal and starts the grace, unless the function has finished or was aborted before. */
  abort(abort: Abort): void {
    if (this.#abort || (this.#state !== 'running' && this.#state !== 'waiting')) return;
    this.#abort = abort;
    if (this.#state === 'running') this.#startGrace();
    if (abort.failure) this.#record(unpack(abort.failure));
    this.#controller?.abort(abort.reason);
    if (this.#branch?.runs) abortDescendants(this.#branch);
  }

  /** Stops waiting for the function, and records why, unless it has timed out, and what its runs hold. */
  abandon(why: string): void {
    if (this.#state !== 'running') return;
    this.#stop('abandoned');
    const { name } = this.unit;
    const subject = typeof name === 'string' && name !== '' ? ` ${name}()` : '';
    const error = this.#abort?.failure ?? abandonedError(`abandoned${subject}: ${why}`);
    this.#context?.runInAsyncScope(() => {
      if (!this.#abort?.failure) this.#record(unpack(error));
      collectDescendantErrors(this.#run.branch, [this.branch]);
      this.#announce('failed', error);
    });
  }

  // A lazy thenable starts its work in `then`, so it too is adopted inside the scope.
  static #invoke(this: void, attempt: Attempt): Promise<unknown> {
    try {
      const result = attempt.unit.call(handleOf(attempt, attempt.unit.index));
      if (!(result instanceof Promise) && !isThenable(result)) attempt.#state = 'returned';
      return Promise.resolve(result);
    } catch (thrown) {
      attempt.#state = 'returned';
      return Promise.reject(thrown);
    }
  }

  static #expire(this: void, attempt: Attempt, timeout: number): void {
    if (attempt.#state === 'running') attempt.#context?.runInAsyncScope(() => attempt.abort(timeoutAbort(timeout)));
  }

  #returned(value: unknown): void {
    this.#stop('ended');
    this.#branch?.end(undefined);
    this.#announce('succeeded', value);
  }

  #threw(thrown: unknown): void {
    shared.onTaskThrow?.(thrown);
    const [context, reported] = [this.#context as AsyncResource, this.#reported];
    this.#stop('ended');
    context.runInAsyncScope(() => {
      const error = toError(thrown);
      // A reason that is a MultiError would not be known by its entries.
      const real = this.#abort?.reason === error ? NOTHING : this.#withoutEchoes(unpack(error));
      const fresh = this.#branch?.withoutTakenOver(real) ?? real;
      this.#record(reported?.subtractFrom(fresh) ?? fresh);
      this.#branch?.end(error);
      this.#announce(sizeOf(real) > 0 ? 'failed' : 'cancelled', error);
    });
  }

  #startGrace(): void {
    this.#stopClock?.();
    const grace = this.unit.terms?.grace ?? this.#run.policy.grace;
    const abandon = (): void => this.abandon(`still running ${grace} ms after it was told to stop`);
    // Under fake timers, a timer of 0 that another timer sets needs a further tick, which a test would not give.
    if (grace === 0) void nextTurn().then(abandon);
    this.#stopClock = grace === 0 ? undefined : after(grace, abandon);
  }

  #stop(state: 'ended' | 'abandoned'): void {
    if (this.#state !== 'abandoned') this.#run.running.delete(this);
    this.#state = state;
    this.#stopClock?.();
    this.#stopClock = undefined;
    if (state === 'ended') this.#context = this.#reported = undefined;
  }

  /** Only the first call counts: an abandoned function may yet finish. */
  #announce(outcome: Outcome, value: unknown): void {
    const onEnd = this.#onEnd;
    const timeout = this.#abort?.failure;
    this.#onEnd = undefined;
    if (this.#branch) this.#branch.runs = undefined;
    onEnd?.(this, timeout ? 'failed' : outcome, timeout ?? value, this.#state === 'abandoned');
  }

  /** The abort, which also knows whether this attempt's signal was handed out. */
  #withOwnSignal({ reason, wasHandedOut }: Abort): Abort {
    return { reason, wasHandedOut: () => this.#controller !== undefined || (wasHandedOut?.() ?? true) };
  }

  #withoutEchoes(batch: Batch): Batch {
    const abort = this.#abort ? this.#withOwnSignal(this.#abort) : this.unit.terms?.echoes;
    return abort ? without(batch, (error) => this.#run.errors.isEcho(error, abort)) : batch;
  }

  #record(batch: Batch): void {
    const wanted = this.#run.errors.sift(batch);
    if (sizeOf(wanted) > 0) this.unit.record(wanted);
  }
}
