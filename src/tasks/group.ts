/// <reference lib="esnext.disposable" preserve="true" />
import type { Details } from '../collect/options.js';
import { batchOf, placeOf } from '../collect/place.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { abortError } from '../run/abort.js';
import { Call, CallBacklog, CallTask } from '../run/call-task.js';
import type { GroupOptions, Stats, Task } from '../run/options.js';
import { Scheduler } from '../run/scheduler.js';
import { Supervisor } from '../run/supervisor.js';
import { checkCount, checkFunction, coded } from '../support/checks.js';
import { nextTurn } from '../support/time.js';
import { toCleanup } from './cleanup.js';

/** @internal The machinery of a group, for the library's own layers above it. */
export let internalsOf: (group: Group) => { readonly supervisor: Supervisor; readonly scheduler: Scheduler };

/**
 * Runs tasks with a limit, cancellation and timeouts, and collects the errors of them all.
 * It ends once `wait` or `settle` was called and no task is left. Until then, tasks may add tasks.
 *
 * @example
 * const group = new Group({ concurrency: 4, failFast: true });
 * for (const file of files) group.go(({ signal }) => upload(file, signal), { label: file });
 * await group.wait();
 */
export class Group implements AsyncDisposable {
  static {
    internalsOf = (group) => ({ supervisor: group.#supervisor, scheduler: group.#scheduler });
  }

  readonly #backlog: CallBacklog;
  readonly #supervisor: Supervisor;
  readonly #scheduler: Scheduler;
  /** Absent once they have all run. */
  #cleanups: Call[] | undefined = [];
  #ending: Promise<MultiError | undefined> | undefined;

  /** @throws With code `MERROR_INVALID_ARGUMENT` if an option is bad. */
  constructor(options: GroupOptions = {}) {
    this.#supervisor = new Supervisor(options);
    this.#backlog = new CallBacklog(this.#supervisor);
    this.#scheduler = new Scheduler(this.#supervisor, this.#backlog, options);
  }

  /** Aborts when the group is cancelled or ends. A task should use its own signal. */
  get signal(): AbortSignal {
    return this.#supervisor.signal;
  }

  /** A snapshot of how many tasks are in each state. */
  get stats(): Stats {
    return this.#scheduler.stats;
  }

  /**
   * Adds a task, and never blocks. The task starts when a slot is free, in the caller's async context, and fails by
   * throwing. In a group that was cancelled it is skipped.
   *
   * @throws With code `MERROR_GROUP_ENDED` if the group has ended.
   */
  go(fn: (task: Task) => unknown, details?: Details): void {
    this.#checkTask(fn);
    this.#backlog.push(new Call(fn, placeOf(details)));
    this.#scheduler.pump();
  }

  /** `go`, but only if a slot is free and the group was not cancelled. Returns whether it took the task. */
  tryGo(fn: (task: Task) => unknown, details?: Details): boolean {
    this.#checkTask(fn);
    if (this.#supervisor.cancellation || this.#scheduler.room <= 0) return false;
    this.go(fn, details);
    return true;
  }

  /**
   * Resolves when a slot is free, or the group was cancelled or has ended: await it before `go` for backpressure.
   * One of the group's own tasks could be waiting for its own slot, so there it resolves after a turn of the event loop.
   */
  ready(): Promise<void> {
    return this.#scheduler.schedules(this.#supervisor.currentTask) ? nextTurn() : this.#scheduler.ready();
  }

  /** Changes the limit, also while tasks run. Those over it finish. A shared limiter changes for all its users. */
  setConcurrency(concurrency: number): void {
    this.#scheduler.resize(checkCount('concurrency', concurrency, 1));
  }

  /** Records an error, as `Builder.add` does. After the end it goes to the context that the group was made in. */
  add(error: unknown, details?: Details): this {
    if (error === undefined || error === null) return this;
    const batch = batchOf(error, details);
    this.#supervisor.currentTask?.remember(batch);
    this.#supervisor.record(this.#supervisor.sift(batch));
    return this;
  }

  /**
   * Adds a cleanup. They all run after the tasks, last first, and nothing cancels them.
   * A function gets the error so far, to commit or roll back. Its own failure is recorded.
   *
   * @throws With code `MERROR_GROUP_ENDED` if the cleanups have run.
   */
  defer(cleanup: ((error: MultiError | undefined) => unknown) | Disposable | AsyncDisposable, details?: Details): void {
    const run = toCleanup('cleanup', cleanup);
    if (!this.#cleanups) throw ended('a cleanup');
    // A snapshot costs time, and a resource's own dispose method would not look at it.
    const errorSoFar = (): MultiError | undefined => (run === cleanup ? this.#supervisor.collector.build() : undefined);
    this.#cleanups.push(new Call(() => run(errorSoFar()), placeOf(details)));
  }

  /** Aborts the running tasks and skips the queued ones. It is a deliberate stop, and records no error. */
  cancel(): void {
    this.#supervisor.cancel(abortError('The group was cancelled'));
  }

  /**
   * Waits for the tasks and the cleanups, and gives a frozen MultiError, or `undefined` if nothing failed.
   * It rejects only if the group's own running task calls it, with code `MERROR_DEADLOCK`.
   */
  async settle(): Promise<MultiError | undefined> {
    if (this.#supervisor.currentTask) {
      throw coded('MERROR_DEADLOCK', new Error('A task cannot wait for its own group, which is waiting for the task'));
    }
    this.#ending ??= this.#end();
    return await this.#ending;
  }

  /** `settle`, but rejects with the thawed MultiError, or with `signal.reason` if that abort is the only entry. */
  async wait(): Promise<void> {
    const error = await this.settle();
    if (error) throw this.#supervisor.rejectionFor(error);
  }

  /** `wait`. If `wait` or `settle` was called already, the errors are that caller's, and this only waits. */
  async [Symbol.asyncDispose](): Promise<void> {
    await (this.#ending ? this.settle() : this.wait());
  }

  async #end(): Promise<MultiError | undefined> {
    await this.#scheduler.drain();
    for (let cleanup = this.#cleanups?.pop(); cleanup; cleanup = this.#cleanups?.pop()) {
      const task = new CallTask(this.#supervisor, cleanup);
      await new Promise((resolve) => task.start({ taskEnded: resolve }, Infinity));
    }
    this.#cleanups = undefined;
    return this.#supervisor.close();
  }

  #checkTask(fn: unknown): void {
    checkFunction('The task', fn);
    if (this.#scheduler.hasEnded) throw ended('a task');
  }
}

function ended(what: string): Error {
  return coded('MERROR_GROUP_ENDED', new Error(`Cannot add ${what} to a group that has ended`));
}
