import type { LimitFunction } from 'p-limit';
import type { Collector } from '../collect/collector.js';
import { type RunBranch, storage, type TaskBranch, type TaskScope } from '../collect/scope.js';
import { type Batch, nest, NOTHING, type Place, sizeOf, unpack, without } from '../errors/batch.js';
import { toError } from '../errors/normalize.js';
import type { Linked, Roster } from '../support/roster.js';
import { after, nextTurn } from '../support/time.js';
import { isThenable } from '../support/untrusted.js';
import { abandonedError, type Abort, timeoutError } from './abort.js';
import type { Anchor } from './anchor.js';
import { handleOf } from './handle.js';
import type { Slot } from './limit/slot.js';
import type { Task } from './options.js';
import type { Policy } from './policy.js';
import { Reported } from './reported.js';
import { TaskExtras } from './task-extras.js';
import { abortBelow, bringOut } from './tree.js';

/** How a task ended. The value that goes with it is the task's result, its error, or the echo that it threw. */
export type Outcome = 'succeeded' | 'failed' | 'cancelled';

/** The `throttle` option. */
export type Throttle = (task: Task) => unknown;

/** Whoever started a task. */
export interface Observer {
  /** Whether its tasks only serve the run. */
  readonly startsAssistants?: boolean;
  /** Whether a task that starts now may leave its scope in place: nobody else's code runs after it in this callback. */
  readonly mayEnterScope?: boolean;
  /** Called once, never from within `start`, and after the task's errors were recorded. */
  taskEnded(task: TaskNode, outcome: Outcome, value: unknown): void;
}

/** What a task needs of the run that it belongs to. */
export interface TaskOwner {
  readonly anchor: Anchor;
  readonly policy: Policy;
  readonly running: Roster<TaskNode>;
  readonly collector: Collector;
  /** Undoes what `mayEnterScope` has left in place, before a callback of the user's can see it. */
  restoreScope(): void;
  isEcho(error: Error, abort: Abort | undefined): boolean;
  record(batch: Batch): boolean;
}

/**
 * One call of a user's function: its scope, its signal and its clocks. It never rejects, and ends exactly once.
 * Any timer or socket that the function made holds this object, so at its end it keeps only what a late report needs.
 */
export abstract class TaskNode implements TaskScope, TaskBranch, Linked<TaskNode> {
  previous: TaskNode | undefined;
  next: TaskNode | undefined;
  /** The slot that the task holds while it runs. */
  slot: Slot | undefined;
  /** Who started the task. */
  observer: Observer | undefined;
  protected readonly owner: TaskOwner;
  /** `returned` is a function that has finished at once, and whose outcome is delivered in a microtask. */
  #state: 'queued' | 'throttled' | 'running' | 'returned' | 'ended' | 'abandoned' = 'queued';
  #extras: TaskExtras | undefined;

  constructor(owner: TaskOwner) {
    this.owner = owner;
  }

  /** Calls the user's function. */
  protected abstract call(): unknown;

  /** Works out `place`. It is asked at most once, and only for an error, or to name what still runs. */
  protected abstract locate(): Place;

  /** The name of the function, for when a label is missing. */
  protected get name(): unknown {
    return undefined;
  }

  /** What the user's function is given. */
  protected handle(): Task {
    return handleOf(this);
  }

  /** The abort whose echoes are no failure of this task. */
  protected get echoed(): Abort | undefined {
    return this.#extras?.abort;
  }

  /** How long the task gets to stop, once it is aborted. */
  protected get grace(): number {
    return this.owner.policy.grace;
  }

  /** Takes note of how the task ended, before its observer does, and lets go of its work. */
  protected settled(_outcome: Outcome, _value: unknown): void {}

  get task(): TaskScope {
    return this;
  }

  get branch(): TaskBranch {
    return this;
  }

  get anchor(): Anchor {
    return this.owner.anchor;
  }

  get outer(): TaskScope | undefined {
    return this.owner.anchor.task;
  }

  get isAssistant(): boolean {
    return this.observer?.startsAssistants === true;
  }

  get cascades(): boolean {
    return this.owner.policy.cascades;
  }

  get aborted(): Abort | undefined {
    return this.#extras?.abort;
  }

  get runs(): ReadonlySet<RunBranch> | undefined {
    return this.#extras?.runs;
  }

  get signal(): AbortSignal {
    const extras = this.#more();
    if (!extras.controller) {
      extras.controller = new AbortController();
      if (extras.abort) extras.controller.abort(extras.abort.reason);
    }
    return extras.controller.signal;
  }

  get place(): Place {
    const extras = this.#more();
    extras.place ??= this.locate();
    return extras.place;
  }

  get isAbandoned(): boolean {
    return this.#state === 'abandoned';
  }

  runsFor(owner: object): boolean {
    return this.#state === 'running' && owner === this.owner;
  }

  lend(limit: LimitFunction): LimitFunction | undefined {
    return this.slot?.limit === limit ? this.slot.lend() : undefined;
  }

  adopt(run: RunBranch): void {
    if (this.#state === 'running' || this.#state === 'throttled') (this.#more().runs ??= new Set()).add(run);
  }

  disown(run: RunBranch): void {
    this.#extras?.runs?.delete(run);
  }

  takeOver(batch: Batch): void {
    if (sizeOf(batch) === 0) return;
    (this.#more().takenOver ??= new Reported(Infinity)).add(batch);
    this.#record(this.#withoutEchoes(batch));
  }

  report(batch: Batch): boolean {
    const wanted = this.owner.collector.sift(this.#withoutEchoes(this.#withoutTakenOver(batch)));
    this.remember(wanted);
    return this.#recordSifted(wanted);
  }

  /** Notes that the task has reported these errors, so that throwing one does not record it again. */
  remember(batch: Batch): void {
    if (this.#state !== 'ended') (this.#more().reported ??= new Reported(this.owner.collector.maxErrors)).add(batch);
  }

  /**
   * Calls `throttle` in the task's scope, and `onAnswer` when that has settled, unless the task was skipped by then.
   */
  askThrottle(throttle: Throttle, onAnswer: () => void): void {
    this.#state = 'throttled';
    const answer = (refusal?: { thrown: unknown }): void => {
      if (this.#state === 'throttled') {
        if (refusal) this.#more().refusal = refusal;
        onAnswer();
      } else if (refusal) this.report(unpack(refusal.thrown));
    };
    storage
      .run(this, () => new Promise((resolve) => resolve(throttle(this.handle()))))
      .then(
        () => answer(),
        (thrown: unknown) => answer({ thrown }),
      );
  }

  /** Ends a task that waits for its throttle, without calling it. */
  skip(abort: Abort): void {
    this.#state = 'ended';
    this.slot = undefined;
    this.#more().abort = abort;
    this.#signalAbort(abort.reason);
  }

  /** Calls the function now, in the current async context. With `abort`, its signal has aborted from the start. */
  start(observer: Observer, timeout: number, abort?: Abort): void {
    this.observer = observer;
    this.#state = 'running';
    this.owner.running.add(this);
    if (timeout !== Infinity) this.#more().stopClock = after(timeout, () => this.expire(timeout));
    if (abort) this.abort(abort);
    let result: Promise<unknown>;
    if (observer.mayEnterScope === true) {
      storage.enterWith(this);
      result = TaskNode.#invoke(this);
    } else result = storage.run(this, TaskNode.#invoke, this);
    result.then(this.#returned.bind(this), this.#threw.bind(this));
  }

  /** Aborts the task's signal and starts its grace, unless it has finished or was aborted before. */
  abort(abort: Abort): void {
    if (this.#beginAbort(abort)) this.#signalAbort(abort.reason);
  }

  /** Fails the task with a `TimeoutError`, and aborts it with that. */
  expire(timeout: number): void {
    const reason = timeoutError(timeout);
    if (!this.#beginAbort({ reason })) return;
    this.#more().timeout = reason;
    this.#record(unpack(reason));
    this.#signalAbort(reason);
  }

  /** Stops waiting for the task, and records why, unless it has its `TimeoutError`, and what its runs hold. */
  abandon(why: string): void {
    if (this.#state !== 'running') return;
    this.#stop('abandoned');
    const { name } = this;
    const subject = typeof name === 'string' && name !== '' ? ` ${name}()` : '';
    const error = this.#extras?.timeout ?? abandonedError(`abandoned${subject}: ${why}`);
    if (!this.#extras?.timeout) this.#record(unpack(error));
    bringOut(this.owner, [this]);
    this.#announce('failed', error);
  }

  // A lazy thenable starts its work in `then`, so it too is adopted inside the task's scope.
  static #invoke(this: void, task: TaskNode): Promise<unknown> {
    try {
      const refusal = task.#extras?.refusal;
      if (refusal) throw refusal.thrown;
      const result = task.call();
      if (!(result instanceof Promise) && !isThenable(result)) task.#state = 'returned';
      return Promise.resolve(result);
    } catch (thrown) {
      task.#state = 'returned';
      return Promise.reject(thrown);
    }
  }

  #returned(value: unknown): void {
    if (this.#state === 'abandoned') return;
    this.#stop('ended');
    const timeout = this.#extras?.timeout;
    this.#announce(timeout ? 'failed' : 'succeeded', timeout ?? value);
  }

  #threw(thrown: unknown): void {
    const abandoned = this.#state === 'abandoned';
    this.owner.restoreScope();
    if (!abandoned) this.#stop('ended');
    const error = toError(thrown);
    // A reason that is a MultiError would not be known by its entries.
    const real = this.aborted?.reason === error ? NOTHING : this.#withoutEchoes(unpack(error));
    const fresh = this.#withoutTakenOver(real);
    this.#record(this.#extras?.reported?.subtractFrom(fresh) ?? fresh);
    if (abandoned) return;
    const timeout = this.#extras?.timeout;
    this.#announce(timeout || sizeOf(real) > 0 ? 'failed' : 'cancelled', timeout ?? error);
  }

  #beginAbort(abort: Abort): boolean {
    if (this.#state !== 'running' || this.#extras?.abort) return false;
    const extras = this.#more();
    extras.abort = abort;
    extras.stopClock?.();
    const { grace } = this;
    if (grace === Infinity) return true;
    const abandon = (): void => this.abandon(`still running ${grace} ms after it was told to stop`);
    // Under fake timers, a timer of 0 that another timer sets needs a further tick, which a test would not give.
    if (grace === 0) void nextTurn().then(abandon);
    else extras.stopClock = after(grace, abandon);
    return true;
  }

  #signalAbort(reason: unknown): void {
    this.#extras?.controller?.abort(reason);
    if (this.runs) abortBelow(this);
  }

  #stop(state: 'ended' | 'abandoned'): void {
    this.#state = state;
    this.#extras?.stopClock?.();
    this.owner.running.delete(this);
  }

  #announce(outcome: Outcome, value: unknown): void {
    const { observer } = this;
    this.observer = undefined;
    const extras = this.#extras;
    if (extras) extras.runs = extras.stopClock = extras.refusal = undefined;
    if (extras && this.#state === 'ended') extras.reported = undefined;
    this.settled(outcome, value);
    observer?.taskEnded(this, outcome, value);
  }

  #withoutTakenOver(batch: Batch): Batch {
    return this.#extras?.takenOver?.subtractFrom(batch) ?? batch;
  }

  #withoutEchoes(batch: Batch): Batch {
    const abort = this.echoed;
    return abort ? without(batch, (error) => this.owner.isEcho(error, abort)) : batch;
  }

  #record(batch: Batch): boolean {
    return this.#recordSifted(this.owner.collector.sift(batch));
  }

  #recordSifted(batch: Batch): boolean {
    return sizeOf(batch) === 0 || this.owner.record(nest(this.place, batch));
  }

  #more(): TaskExtras {
    this.#extras ??= new TaskExtras();
    return this.#extras;
  }
}
