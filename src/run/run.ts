import { branchOf, type RunBranch, storage, type TaskScope } from '../collect/scope.js';
import type { Entry } from '../errors/entry.js';
import { type Abort, abortError, cancelledBy, ownAbort, timeoutError } from '../errors/reasons.js';
import { checkOptions } from '../support/checks.js';
import type { ReadyQueue } from '../support/ready-queue.js';
import { Roster } from '../support/roster.js';
import { sharedController } from '../support/signals.js';
import { after } from '../support/time.js';
import { Anchor } from './anchor.js';
import { Attempt } from './attempt.js';
import type { Backlog, LayerHost } from './backlogs/backlog.js';
import { KeyLimits } from './backlogs/key-limits.js';
import { Progress } from './backlogs/progress.js';
import type { Cancellation, Ending } from './ending.js';
import { Link, type LinkedRun } from './link.js';
import type { GroupOptions, Stats } from './options.js';
import { policyOf } from './policy.js';
import { Retries } from './retry/retries.js';
import { type Recorder, RunErrors } from './run-errors.js';
import { Scheduler, type SchedulerHost } from './scheduler.js';
import { stillRunning } from './tree.js';
import type { Unit } from './unit.js';

/** How one kind of run differs from the others, besides its backlog. */
export interface RunKind {
  /** The order of its errors, unless the options have a `sort`. Default: that of their arrival. */
  readonly order?: GroupOptions['sort'];
  /** Whether `stats` is read without an `onProgress`. */
  readonly keepsStats?: boolean;
  /** Finds a unit's key for `perKey`, and may throw. Default: its own `key`. */
  readonly keyOf?: ((unit: Unit) => unknown) | undefined;
  /** Only for a stream. */
  readonly interrupt?: RunBranch['interrupt'];
}

/** One group, fan-out or shutdown, from its first task to its ending. This is all that upper layers see of the engine. */
export class Run {
  /** The run as a part of the tree. */
  readonly branch: Link;
  readonly errors: Recorder;
  /** What its parts share. Its attempts hold this, and so after the end it leads to little. */
  readonly #core: SchedulerHost & { cancellation: Cancellation | undefined };
  readonly #linked: LinkedRun;
  #scheduler: Scheduler | undefined;
  #progress: Progress | undefined;
  /** `draining` ends the run when no task is left. Once `drained`, nothing cancels it, so cleanups run in peace. */
  #state: 'open' | 'draining' | 'drained' = 'open';
  #controller: AbortController | undefined;
  #stopClock: (() => void) | undefined;
  #isHeldOpen: (() => boolean) | undefined;
  #onDrained: ((slotsReturned: Promise<void> | undefined) => void) | undefined;

  /** Checks the options, and starts nothing. */
  constructor(options: GroupOptions, backlog: Backlog, kind: RunKind) {
    checkOptions(options);
    const anchor = new Anchor();
    const policy = policyOf(options, anchor.host);
    const errors = new RunErrors(options, policy, kind.order, {
      recorded: () => this.branch.enterTree(),
      reachedLimit: (entry) => this.cancel(cancelledBy(entry?.error), entry),
    });
    this.errors = errors;
    this.#linked = {
      tasks: () => this.attempts().map((attempt) => attempt.branch),
      takeNewErrors: () => errors.takeNewErrors(),
      aborted: (abort) => this.#callerAborted(abort),
      interrupt: kind.interrupt,
    };
    const branch = (this.branch = new Link(this.#linked, anchor, options.label, policy.follows));
    const running = new Roster<Attempt>();
    this.#core = {
      anchor,
      branch,
      policy,
      errors,
      running,
      alarms: undefined,
      cancellation: undefined,
      idle: () => this.#idle(),
    };
    this.#scheduler = new Scheduler(this.#core, this.#layered(backlog, options, kind), options);
  }

  get cancellation(): Cancellation | undefined {
    return this.#core.cancellation;
  }

  get takesTasks(): boolean {
    return this.#state !== 'drained';
  }

  /** Aborts when the run is cancelled or its tasks are done. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = sharedController();
      if (this.#core.policy.isAbortable) this.branch.setLoose(false);
      this.#syncSignal();
    }
    return this.#controller.signal;
  }

  /** A snapshot of the counts, if this kind keeps them. Read it before `close`. */
  get stats(): Stats {
    return this.#progress?.stats as Stats;
  }

  /** The running attempt of this run that the current code is inside, at any depth. */
  get currentAttempt(): Attempt | undefined {
    for (let task = storage.getStore()?.task; task; task = task.outer) {
      if (task.runsFor(this.#core) && task instanceof Attempt) return task;
    }
    return undefined;
  }

  /** Whether another task with this key could start now. */
  hasRoomFor(key: unknown): boolean {
    return !this.cancellation && (this.#scheduler?.room(key) ?? 0) > 0;
  }

  /** The attempts that are running, oldest first. */
  attempts(): Attempt[] {
    return this.#core.running.list();
  }

  /** Starts the clock and watches for aborts from outside. If there was one, the run is cancelled at once. */
  arm(): void {
    const { anchor, policy } = this.#core;
    const abort = policy.signal?.aborted ? policy.signal : policy.follows && anchor.host?.aborted;
    if (abort) return this.#callerAborted(abort);
    if (policy.follows) this.branch.enterTree();
    this.branch.watch(policy.signal);
    this.#stopClock = after(policy.timeout, () => this.#timedOut());
  }

  /** Says that the backlog may have something to start. */
  wake(): void {
    if (this.#state === 'open') this.#setAtRest(false);
    this.#scheduler?.pump();
  }

  /** Resolves when a slot is free, or there is no point in waiting for one. `waiters` is the same each time. */
  ready(waiters: ReadyQueue): Promise<void> {
    return (this.takesTasks && this.#scheduler?.ready(waiters)) || Promise.resolve();
  }

  setConcurrency(concurrency: number): void {
    if (this.#scheduler) this.#scheduler.limit.concurrency = concurrency;
    this.#scheduler?.pump();
  }

  /** Says that the current task, if any, now waits for the run's values, and so lends it its slot. */
  setReader(task: TaskScope | undefined): void {
    const { anchor } = this.#core;
    this.branch.awaitedHere(branchOf(anchor.reader));
    anchor.reader = task;
    if (this.#state === 'draining') void Promise.resolve().then(() => this.wake());
  }

  /** Runs a unit now, outside the limit and the counts. Before the run has drained, a cancel reaches it. */
  assist(unit: Unit): void {
    this.#setAtRest(false);
    this.#scheduler?.assist(unit, this.takesTasks ? this.cancellation : undefined);
  }

  /** Aborts the running tasks and skips the others, unless it was done before or they are done. */
  cancel(reason: unknown, cause?: Entry): void {
    this.#cancel(ownAbort(reason), false, () => this.#core.errors.setCancelCause(cause));
  }

  /**
   * Resolves when no task is left and, unless it is cancelled, it is not held open. Until then, tasks may still be
   * added. Call it once, and then `close`.
   */
  drain(isHeldOpen?: () => boolean): Promise<void> {
    this.#isHeldOpen = isHeldOpen;
    this.#setAtRest(false);
    return new Promise((resolve) => {
      this.#state = 'draining';
      this.#onDrained = resolve;
      this.#scheduler?.pump();
    });
  }

  /** Gives the ending. From now on, reports go to the context that the run was made in. */
  close(): Ending {
    const { anchor, errors, cancellation } = this.#core;
    const { error, unheard } = errors.close(anchor);
    this.#scheduler = this.#progress = this.#onDrained = this.#isHeldOpen = anchor.reader = undefined;
    this.branch.close();
    anchor.setAtRest(true);
    return { error, unheard, cancellation };
  }

  /** Retries wrap keys, so that a task keeps its key's place through a back-off and a key sees only its last try. */
  #layered(base: Backlog, options: GroupOptions, { keepsStats, keyOf = (unit) => unit.key }: RunKind): Backlog {
    const { onProgress, perKey, retry } = options;
    if (!keepsStats && onProgress === undefined && perKey === undefined && retry === undefined) return base;
    const host: LayerHost = {
      label: this.branch.label,
      errors: this.errors,
      // `onError` hears those past `maxErrors` too, and a message may show one more.
      errorsWanted: options.onError ? Infinity : this.#core.errors.maxErrors + 1,
      isCancelled: () => this.cancellation !== undefined,
      concurrency: () => this.#scheduler?.limit.concurrency ?? 0,
      running: () => this.#scheduler?.running ?? 0,
      pump: () => this.#scheduler?.pump(),
    };
    let backlog = base;
    if (keepsStats || onProgress !== undefined) backlog = this.#progress = new Progress(backlog, host, onProgress);
    if (perKey !== undefined) backlog = new KeyLimits(backlog, host, perKey, keyOf);
    if (retry !== undefined) backlog = new Retries(backlog, host, retry, perKey !== undefined);
    return backlog;
  }

  /** `first` runs before anyone hears of the cancellation. */
  #cancel(abort: Abort, isImposed: boolean, first: (cancellation: Cancellation) => void): void {
    if (this.cancellation || !this.takesTasks) return;
    const wasHandedOut = (): boolean => this.#controller !== undefined || (abort.wasHandedOut?.() ?? true);
    const cancellation = (this.#core.cancellation = { reason: abort.reason, wasHandedOut, callerErrors: 0, isImposed });
    first(cancellation);
    for (const attempt of this.attempts()) attempt.abort(cancellation);
    this.#disarm();
    this.#scheduler?.pump();
  }

  #callerAborted(abort: Abort): void {
    const { reason } = abort;
    this.#cancel(
      abort,
      true,
      (cancellation) => (cancellation.callerErrors = this.#core.errors.recordReason(reason, true)),
    );
  }

  #timedOut(): void {
    const { paths, others } = stillRunning(this.branch);
    const named =
      paths.length > 0 ? `; still running: ${paths.join(', ')}${others > 0 ? ` and ${others} more` : ''}` : '';
    const reason = timeoutError(this.#core.policy.timeout, named);
    this.#cancel(ownAbort(reason), true, () => this.#core.errors.recordReason(reason, false));
  }

  #idle(): void {
    if (this.#state === 'open') this.#setAtRest(true);
    if (this.#state !== 'draining' || (!this.cancellation && this.#isHeldOpen?.())) return;
    this.#state = 'drained';
    this.#disarm();
    this.#onDrained?.(this.#scheduler?.close());
  }

  /** A group that nobody waits for never ends. At rest, it stays in the tree only if it has a reason to. */
  #setAtRest(isAtRest: boolean): void {
    const { anchor, errors, policy } = this.#core;
    if (isAtRest && !policy.follows && !errors.hasUnread) this.branch.leaveTree();
    // After `await once(new Group().signal, 'abort')`, only the run leads to the code that waits.
    this.branch.setLoose(isAtRest && !(this.#controller && policy.isAbortable));
    if (!isAtRest) this.branch.enterTree();
    anchor.setAtRest(isAtRest);
  }

  #disarm(): void {
    this.#stopClock?.();
    this.#stopClock = undefined;
    this.branch.watch(undefined);
    this.#syncSignal();
  }

  #syncSignal(): void {
    if (!this.#controller || this.#controller.signal.aborted) return;
    if (this.cancellation) this.#controller.abort(this.cancellation.reason);
    else if (!this.takesTasks) this.#controller.abort(abortError('The group has ended'));
  }
}
