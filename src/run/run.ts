import { Collector } from '../collect/collector.js';
import { type Scope, storage, type TaskScope } from '../collect/scope.js';
import { type Batch, unpack } from '../errors/batch.js';
import { checkCount, checkDuration, invalidArgument } from '../support/checks.js';
import { Roster } from '../support/roster.js';
import { after } from '../support/time.js';
import { abortError, checkSignal, sharedController, timeoutError, watchAbort } from './abort.js';
import type { Backlog } from './backlog.js';
import { type Call, CallTask } from './call-task.js';
import type { Cancellation, Ending } from './ending.js';
import type { GroupOptions } from './options.js';
import { Scheduler, type SchedulerOwner } from './scheduler.js';
import { TaskNode, type TaskOwner } from './task.js';

/**
 * One group, fan-out or shutdown, from its first task to its ending. It owns the errors, the cancellation and the
 * cleanups, and leaves it to its scheduler when a task starts.
 */
export class Run implements TaskOwner, SchedulerOwner {
  readonly collector: Collector;
  readonly scheduler: Scheduler;
  readonly grace: number;
  readonly running = new Roster<TaskNode>();
  cancellation: Cancellation | undefined;
  /** `draining` ends the run when no task is left. Once `drained`, nothing cancels it, so cleanups run in peace. */
  #state: 'open' | 'draining' | 'drained' | 'ended' = 'open';
  readonly #parent: Scope | undefined = storage.getStore();
  readonly #failAt: number;
  readonly #timeout: number;
  readonly #callerSignal: AbortSignal | undefined;
  #controller: AbortController | undefined;
  #cleanups: Call[] | undefined;
  #stopClock: (() => void) | undefined;
  #stopWatch: (() => void) | undefined;
  #onDrained: ((slotsReturned: Promise<void> | undefined) => void) | undefined;

  /** Checks the options, and starts nothing. */
  constructor(options: GroupOptions, backlog: Backlog) {
    this.collector = new Collector(options);
    this.grace = checkDuration('grace', options.grace);
    this.#timeout = checkDuration('timeout', options.timeout);
    this.#failAt = checkFailFast(options.failFast);
    checkSignal(options.signal);
    this.#callerSignal = options.signal;
    this.scheduler = new Scheduler(this, backlog, options);
  }

  get outer(): TaskScope | undefined {
    return this.#parent?.task;
  }

  get takesTasks(): boolean {
    return this.#state === 'open' || this.#state === 'draining';
  }

  /** Whether somebody has begun to wait for the end. */
  get isAwaited(): boolean {
    return this.#state !== 'open';
  }

  /** Aborts when the run is cancelled or its tasks are done. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = sharedController();
      this.#syncSignal();
    }
    return this.#controller.signal;
  }

  /** The running task of this run that the current code is inside, at any depth. */
  get currentTask(): TaskNode | undefined {
    for (let task = storage.getStore()?.task; task; task = task.outer) {
      if (task.runsFor(this) && task instanceof TaskNode) return task;
    }
    return undefined;
  }

  /** Starts the clock and watches the caller's signal. If that has aborted, the run is cancelled at once. */
  arm(): void {
    const signal = this.#callerSignal;
    if (signal?.aborted) return this.callerAborted(signal.reason);
    if (signal) this.#stopWatch = watchAbort(signal, () => this.callerAborted(signal.reason));
    if (this.#timeout !== Infinity) this.#stopClock = after(this.#timeout, () => this.#timedOut());
  }

  /** Adds a cleanup. Returns false if they have all run. */
  defer(cleanup: Call): boolean {
    if (this.#state === 'ended') return false;
    (this.#cleanups ??= []).push(cleanup);
    return true;
  }

  /** Aborts the running tasks, unless it was done before or they are done. `first` runs before anyone hears of it. */
  cancel(reason: unknown, first?: (cancellation: Cancellation) => void): void {
    if (this.cancellation || !this.takesTasks) return;
    const cancellation = { reason, callerErrors: 0 };
    this.cancellation = cancellation;
    first?.(cancellation);
    for (const task of this.running.list()) task.abort(cancellation);
    this.#disarm();
    this.scheduler.cancelled();
  }

  /** Cancels because of an error. */
  failWith(cause: unknown): void {
    this.cancel(abortError('The group was cancelled by a failure', { cause }));
  }

  /** Cancels because the caller did, and records the reason. */
  callerAborted(reason: unknown): void {
    this.cancel(reason, (cancellation) => {
      const before = this.collector.recorded;
      this.collector.report(unpack(reason));
      cancellation.callerErrors = this.collector.recorded - before;
    });
  }

  /** Stops waiting for the tasks that are running now, and records each. */
  abandonAll(why: string): void {
    for (const task of this.running.list()) task.abandon(why);
  }

  record(batch: Batch): boolean {
    const before = this.collector.recorded;
    const taken = this.collector.record(batch);
    if (before < this.#failAt && this.collector.recorded >= this.#failAt) {
      this.failWith((batch.entries[this.#failAt - before - 1] ?? batch.entries.at(-1))?.error);
    }
    return taken;
  }

  idle(): void {
    if (this.#state !== 'draining') return;
    this.#state = 'drained';
    this.#disarm();
    this.#onDrained?.(this.scheduler.close());
  }

  /** Resolves when no task is left. Until then, tasks may still be added. Call it once, and then `close`. */
  drain(): Promise<void> {
    return new Promise((resolve) => {
      this.#state = 'draining';
      this.#onDrained = resolve;
      this.scheduler.pump();
    });
  }

  /** Gives the ending. From now on, reports go to the context that the run was made in. */
  close(order?: GroupOptions['sort']): Ending {
    this.#state = 'ended';
    const ending = { error: this.collector.build(order), cancellation: this.cancellation };
    this.collector.close(this.#parent);
    return ending;
  }

  /** `drain`, the cleanups, and `close`. */
  async end(): Promise<Ending> {
    await this.drain();
    for (let cleanup = this.#cleanups?.pop(); cleanup; cleanup = this.#cleanups?.pop()) {
      const task = new CallTask(this, cleanup);
      await new Promise((resolve) => task.start({ taskEnded: resolve }, Infinity));
    }
    return this.close();
  }

  #timedOut(): void {
    const reason = timeoutError(this.#timeout);
    this.cancel(reason, () => this.collector.report(unpack(reason)));
  }

  #disarm(): void {
    this.#stopClock?.();
    this.#stopWatch?.();
    this.#syncSignal();
  }

  #syncSignal(): void {
    if (!this.#controller || this.#controller.signal.aborted) return;
    if (this.cancellation) this.#controller.abort(this.cancellation.reason);
    else if (!this.takesTasks) this.#controller.abort(abortError('The group has ended'));
  }
}

/** The number of errors at which to cancel. */
function checkFailFast(failFast: unknown = false): number {
  if (typeof failFast === 'boolean') return failFast ? 1 : Infinity;
  if (typeof failFast === 'number') return checkCount('failFast', failFast, 1);
  throw invalidArgument('failFast', 'a boolean or a number', failFast);
}
