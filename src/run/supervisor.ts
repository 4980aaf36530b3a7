import { Collector } from '../collect/collector.js';
import { type Scope, storage, type TaskScope } from '../collect/scope.js';
import { type Batch, sizeOf, unpack } from '../errors/batch.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { checkCount, checkDuration, invalidArgument } from '../support/checks.js';
import { Roster } from '../support/roster.js';
import { after } from '../support/time.js';
import { type Abort, abortError, checkSignal, sharedController, timeoutError, watchAbort } from './abort.js';
import type { GroupOptions } from './options.js';
import { type Owner, TaskNode } from './task.js';

/** Decides when a group's tasks must stop, and keeps their errors. When they start is the scheduler's business. */
export class Supervisor implements Owner {
  readonly collector: Collector;
  readonly grace: number;
  readonly running = new Roster<TaskNode>();
  /** Why the group was cancelled, if it was. */
  cancellation: Abort | undefined;
  readonly #parent: Scope | undefined = storage.getStore();
  readonly #failAt: number;
  readonly #timeout: number;
  readonly #callerSignal: AbortSignal | undefined;
  /** Who hears of a cancellation. It is set only while the group can be cancelled. */
  #listener: { cancelled(): void } | undefined;
  #controller: AbortController | undefined;
  #stopClock: (() => void) | undefined;
  #stopWatch: (() => void) | undefined;
  /** How many errors the caller's abort added. */
  #abortSize = 0;

  /** Checks the options, and starts nothing. */
  constructor(options: GroupOptions) {
    this.collector = new Collector(options);
    this.grace = checkDuration('grace', options.grace);
    this.#timeout = checkDuration('timeout', options.timeout);
    this.#failAt = checkFailFast(options.failFast);
    checkSignal(options.signal);
    this.#callerSignal = options.signal;
  }

  get outer(): TaskScope | undefined {
    return this.#parent?.task;
  }

  /** Aborts when the group is cancelled or its tasks are done. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = sharedController();
      this.#syncSignal();
    }
    return this.#controller.signal;
  }

  /** The running task of this group that the current code is inside, at any depth. */
  get currentTask(): TaskNode | undefined {
    for (let task = storage.getStore()?.task; task; task = task.outer) {
      if (task.runsFor(this) && task instanceof TaskNode) return task;
    }
    return undefined;
  }

  /** Starts the clock and watches the caller's signal. If that has aborted, the group is cancelled at once. */
  arm(listener: { cancelled(): void }): void {
    this.#listener = listener;
    const signal = this.#callerSignal;
    if (signal?.aborted) return this.#callerAborted(signal);
    if (signal) this.#stopWatch = watchAbort(signal, () => this.#callerAborted(signal));
    if (this.#timeout === Infinity) return;
    this.#stopClock = after(this.#timeout, () => {
      const reason = timeoutError(this.#timeout);
      this.cancel(reason, () => this.collector.report(unpack(reason)));
    });
  }

  /** Says that the tasks are done: from now on nothing cancels, so cleanups can run in peace. */
  disarm(): void {
    this.#listener = undefined;
    this.#stopClock?.();
    this.#stopWatch?.();
    this.#syncSignal();
  }

  /** Gives the group's final error. From now on, reports go to the context that the group was made in. */
  close(order?: GroupOptions['sort']): MultiError | undefined {
    const error = this.collector.build(order);
    this.collector.close(this.#parent);
    return error;
  }

  /** Aborts the running tasks, unless it was done before or they are done. `first` runs before anyone hears of it. */
  cancel(reason: unknown, first?: () => void): void {
    const listener = this.#listener;
    if (!listener || this.cancellation) return;
    const abort = { reason };
    this.cancellation = abort;
    first?.();
    for (const task of this.running.list()) task.abort(abort);
    this.disarm();
    listener.cancelled();
  }

  /** Cancels because of an error. */
  failWith(cause: unknown): void {
    this.cancel(abortError('The group was cancelled by a failure', { cause }));
  }

  /** Stops waiting for the tasks that are running now, and records each. */
  abandonAll(why: string): void {
    for (const task of this.running.list()) task.abandon(why);
  }

  sift(batch: Batch): Batch {
    return this.collector.sift(batch);
  }

  record(batch: Batch): boolean {
    const before = this.collector.recorded;
    const taken = this.collector.record(batch);
    if (before < this.#failAt && this.collector.recorded >= this.#failAt) {
      this.failWith((batch.entries[this.#failAt - before - 1] ?? batch.entries.at(-1))?.error);
    }
    return taken;
  }

  /** What a wait rejects with: the reason itself if the caller's abort is all that happened, as platform APIs do. */
  rejectionFor(error: MultiError): unknown {
    return this.#abortSize === sizeOf(error) ? this.cancellation?.reason : error.thaw();
  }

  #callerAborted({ reason }: AbortSignal): void {
    this.cancel(reason, () => {
      const before = this.collector.recorded;
      this.collector.report(unpack(reason));
      this.#abortSize = this.collector.recorded - before;
    });
  }

  #syncSignal(): void {
    if (!this.#controller || this.#controller.signal.aborted) return;
    if (this.cancellation) this.#controller.abort(this.cancellation.reason);
    else if (!this.#listener) this.#controller.abort(abortError('The group has ended'));
  }
}

/** The number of errors at which to cancel. */
function checkFailFast(failFast: unknown = false): number {
  if (typeof failFast === 'boolean') return failFast ? 1 : Infinity;
  if (typeof failFast === 'number') return checkCount('failFast', failFast, 1);
  throw invalidArgument('failFast', 'a boolean or a number', failFast);
}
