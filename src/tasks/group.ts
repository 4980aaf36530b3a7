/// <reference lib="esnext.disposable" preserve="true" />
import { inspect, type InspectOptions } from 'node:util';
import type { Details } from '../collect/options.js';
import { batchOf, placeOf } from '../collect/place.js';
import type { RunBranch } from '../collect/scope.js';
import { abortError } from '../errors/reasons.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { RUN, runBehind, toCleanup } from '../resources/dispose.js';
import type { Siblings } from '../resources/siblings.js';
import { trackCleanup } from '../resources/unfinished-cleanups.js';
import { Call } from '../run/call-unit.js';
import type { Ending } from '../run/ending.js';
import type { GroupOptions, Stats, Task } from '../run/options.js';
import type { Run } from '../run/run.js';
import { stillRunning } from '../run/tree.js';
import { NO_KEY } from '../run/unit.js';
import { checkCount, checkFunction, coded, invalidArgument } from '../support/options/checks.js';
import { checkSpelling, type Vocabulary, warnOfSuspectUse } from '../support/options/suspect-use.js';
import { nextTurn } from '../support/time.js';
import { defineHidden, read } from '../support/untrusted.js';
import { GroupRun } from './group-run.js';
import type { Resource } from './options.js';
import { throwIfFailed } from './rejections.js';
import { checkOptionNames } from './spelling.js';

/** Where a task's errors belong, and which `perKey` limit it is under. */
export interface TaskDetails extends Details {
  /** Compared as a Map does. With none, the task has no such limit. */
  key?: unknown;
}

const TASK_DETAILS: Vocabulary = {
  names: ['label', 'meta', 'key'],
  foreign: {
    timeout: "the group's taskTimeout",
    taskTimeout: "the group's taskTimeout",
    retry: "the group's retry",
    retries: "the group's retry: { attempts: n }",
    signal: "the group's signal",
  },
};

/** @internal The key of what is behind a group, for `withGroup` and `runMain`. */
export const GROUP_RUN: unique symbol = Symbol('merror.groupRun');

/**
 * Runs tasks with a limit, cancellation and timeouts, and collects the errors of them all.
 * It ends once `wait` or `settle` was called and no task is left. Until then, tasks may add tasks. If nobody ever
 * waits, the errors that no `onError` has taken go to `onUncollected`, at garbage collection or at exit.
 *
 * @example
 * const group = new Group({ concurrency: 4, failFast: true });
 * for (const file of files) group.go(({ signal }) => upload(file, signal), { label: file });
 * await group.wait();
 */
export class Group implements AsyncDisposable {
  static {
    defineHidden(Group.prototype, Symbol.for('nodejs.util.inspect.custom'), inspectGroup);
  }

  readonly #group: GroupRun;
  readonly #run: Run;
  readonly #hasKeys: boolean;
  #siblings: Siblings | undefined;
  #ending: Promise<Ending> | undefined;

  /** @throws With code `MERROR_INVALID_ARGUMENT` if an option is bad. */
  constructor(options: GroupOptions = {}) {
    const key = read(read(options, 'perKey'), 'key');
    if (key !== undefined) throw invalidArgument('perKey.key', 'left out in a group (call go(fn, { key }))', key);
    this.#group = new GroupRun(options, this);
    this.#run = this.#group.run;
    this.#hasKeys = options.perKey !== undefined;
    checkOptionNames(options);
  }

  /** @internal */
  get [RUN](): RunBranch {
    return this.#run.node;
  }

  /** @internal */
  get [GROUP_RUN](): GroupRun {
    return this.#group;
  }

  /** Aborts when the group is cancelled or ends. A task should use its own signal. */
  get signal(): AbortSignal {
    return this.#run.signal;
  }

  /** A snapshot of how many tasks are in each state. */
  get stats(): Stats {
    return this.#group.stats;
  }

  /**
   * Adds a task, which runs in the caller's async context and fails by throwing. If a slot is free, the task starts
   * within this call. Otherwise it is queued, as it is for a `throttle` or a busy key. In a group that was cancelled
   * it is skipped.
   *
   * One task never starts inside the start of another: what a task adds before its first `await` starts after that.
   * And a chain of tasks that each add the next waits now and then, so that timers and signals get their turn.
   *
   * @throws With code `MERROR_GROUP_ENDED` if the group has ended.
   */
  go(fn: (task: Task) => unknown, details?: TaskDetails): void {
    this.#checkTask(fn);
    const key = keyIn(details);
    checkSpelling(details, TASK_DETAILS);
    if (key !== NO_KEY && !this.#hasKeys) {
      warnOfSuspectUse('The key of a task does nothing unless its group has perKey: {}');
    }
    this.#group.add(new Call(fn, placeOf(details), key));
  }

  /**
   * `go`, but only if a slot is free, the task's key has room and has not failed, and the group was not cancelled.
   * Returns whether it took the task.
   */
  tryGo(fn: (task: Task) => unknown, details?: TaskDetails): boolean {
    this.#checkTask(fn);
    if (!this.#run.hasRoomFor(keyIn(details))) return false;
    this.go(fn, details);
    return true;
  }

  /**
   * Resolves when a slot is free, or the group was cancelled or has ended: await it before `go` for backpressure.
   * It also waits while 1,024 tasks wait for their keys, or `retry` holds new tasks back.
   * A task of the group could be waiting for its own slot, so there it resolves after a turn of the event loop.
   */
  ready(): Promise<void> {
    const inside = this.#run.currentAttempt;
    return inside && !inside.isAssistant ? nextTurn() : this.#group.ready();
  }

  /** Changes the limit, also while tasks run. Those over it finish. A shared limiter changes for all its users. */
  setConcurrency(concurrency: number): void {
    this.#run.concurrency = checkCount('concurrency', concurrency, 1);
  }

  /** Records an error, as `Builder.add` does. After the end it goes to the context that the group was made in. */
  add(error: unknown, details?: Details): this {
    if (error === undefined || error === null) return this;
    const batch = this.#run.errors.sift(batchOf(error, details));
    this.#run.currentAttempt?.remember(batch);
    this.#run.errors.record(batch);
    return this;
  }

  /**
   * Adds a cleanup. They all run after the tasks, last first, and nothing cancels them.
   * A function gets the error so far, which is there whenever the caller is about to see a failure, and whether the
   * group was cancelled, for whatever reason. Its own failure is recorded. An HTTP server finishes its requests and
   * closes each connection once it is idle, and a child process is sent SIGTERM. A stream that can be written, or a piped
   * PDF document, is ended or finalized, and then flushed. A stream that a function has ended and returned is flushed
   * too. A flush fails after 5 s without progress.
   *
   * @throws With code `MERROR_GROUP_ENDED` if the cleanups have run.
   * @example
   * group.defer((error, { cancelled }) => (error || cancelled ? tx.rollback() : tx.commit()));
   */
  defer(
    cleanup: ((error: MultiError | undefined, end: { cancelled: boolean }) => unknown) | Resource,
    details?: Details,
  ): void {
    const group = this.#group;
    const call = (): unknown =>
      (cleanup as (...args: unknown[]) => unknown)(group.errorSoFar(), {
        cancelled: group.run.cancellation !== undefined,
      });
    this.#siblings ??= { streams: new Set(), comesLater: () => true };
    const fn = toCleanup(cleanup, call, this.#siblings);
    if (group.hasEnded) throw ended('a cleanup');
    const place = placeOf(details);
    const onEnd = trackCleanup(group.run.node, cleanup, place);
    group.defer({ call: new Call(fn, place), run: runBehind(cleanup), onEnd });
  }

  /** Aborts the running tasks and skips the queued ones. It is a deliberate stop, and records no error. */
  cancel(): void {
    this.#run.cancel(abortError('The group was cancelled'));
  }

  /**
   * Waits for the tasks and the cleanups, and gives a frozen MultiError, or `undefined` if nothing failed.
   * It rejects only if the group's own running task calls it, with code `MERROR_DEADLOCK`.
   */
  async settle(): Promise<MultiError | undefined> {
    return (await this.#end()).error;
  }

  /** `settle`, but rejects with the thawed MultiError, or with `signal.reason` if that abort is the only entry. */
  async wait(): Promise<void> {
    throwIfFailed(await this.#end());
  }

  /** `wait`. If `wait` or `settle` was called already, the errors are that caller's, and this only waits. */
  async [Symbol.asyncDispose](): Promise<void> {
    await (this.#ending ? this.settle() : this.wait());
  }

  #end(): Promise<Ending> {
    if (this.#run.currentAttempt) {
      throw coded('MERROR_DEADLOCK', new Error('A task cannot wait for its own group, which is waiting for the task'));
    }
    this.#run.node.awaitedHere();
    this.#ending ??= this.#group.end();
    return this.#ending;
  }

  #checkTask(fn: unknown): void {
    checkFunction('The task', fn);
    if (!this.#run.takesTasks) throw ended('a task');
  }
}

function inspectGroup(this: Group, _depth: number, options: InspectOptions): string {
  const { label } = this[RUN];
  const { paths, others } = stillRunning(this[RUN]);
  const running = others > 0 ? [...paths, `… ${others} more`] : paths;
  return `Group ${inspect({ ...(label === undefined ? {} : { label }), stats: this.stats, running }, options)}`;
}

function keyIn(details: TaskDetails | undefined): unknown {
  const key = details && read(details, 'key');
  return key === undefined ? NO_KEY : key;
}

function ended(what: string): Error {
  return coded('MERROR_GROUP_ENDED', new Error(`Cannot add ${what} to a group that has ended`));
}
