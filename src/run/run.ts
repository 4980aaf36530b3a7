import { abortInheritedFrom, branchOf, type RunBranch, shared, storage, type TaskScope } from '../collect/scope.js';
import type { Entry } from '../errors/entry.js';
import { type Abort, abortError, cancelledBy, ownAbort, timeoutError } from '../errors/reasons.js';
import { checkOptions } from '../support/options/checks.js';
import type { ReadyQueue } from './ready-queue.js';
import { sharedController } from '../support/signals.js';
import { stillHeld } from '../support/still-held.js';
import { after } from '../support/time.js';
import { TaskAttempt } from './attempt.js';
import type { Backlog } from './backlogs/backlog.js';
import { withLayers } from './backlogs/layers.js';
import type { Ending } from './ending.js';
import { RunNode } from './node.js';
import type { RunCore } from './run-core.js';
import type { GroupOptions, Stats } from './options.js';
import { type Policy, policyOf } from './policy.js';
import { type ErrorListener, RunErrors } from './run-errors.js';
import { Scheduler } from './scheduler.js';
import { stillRunning } from './tree.js';
import type { Unit } from './unit.js';

/** How one kind of run differs from the others, besides its backlog. */
export interface RunKind {
  /** The order of its errors, unless the options have a `sort`. Default: that of their arrival. */
  readonly order?: GroupOptions['sort'];
  /** Whether the user holds it, and so can read its `stats` and cancel it at any time. */
  readonly isGroup?: boolean;
  /** Only for a stream. */
  readonly interrupt?: RunBranch['interrupt'];
}

/** One group, fan-out or shutdown, from its first task to its ending. See `RunNode` for what it may keep after that. */
export class Run implements RunCore, ErrorListener {
  readonly node: RunNode;
  readonly policy: Policy;
  readonly errors: RunErrors;
  cancellation: Abort | undefined;
  interrupt: RunBranch['interrupt'];
  #scheduler: Scheduler | undefined;
  /** `draining` ends the run when no task is left. Once `drained`, nothing cancels it, so cleanups run in peace. */
  #state: 'open' | 'draining' | 'drained' = 'open';
  #controller: AbortController | undefined;
  #stopClock: (() => void) | undefined;

  /** Checks the options, and starts nothing. */
  constructor(options: GroupOptions, backlog: Backlog, { order, isGroup = false, interrupt }: RunKind) {
    checkOptions(options);
    this.interrupt = interrupt;
    this.node = new RunNode(this, options.label);
    this.policy = policyOf(options, this.node.parentTask);
    this.errors = new RunErrors(options, this.policy, order, this);
    // Under `runMain` a signal's handler must get its turn, even during a run that it does not cancel.
    const isInterruptible =
      isGroup || this.policy.isAbortable || this.policy.timeout < Infinity || !!shared.failsOnUnreadGroups;
    this.#scheduler = new Scheduler(this, withLayers(backlog, this, options, isGroup), options, isInterruptible);
    this.#scheduler.onIdle = this.#becomeIdle.bind(this);
  }

  get takesTasks(): boolean {
    return this.#state !== 'drained';
  }

  get concurrency(): number {
    return this.#scheduler?.concurrency ?? 0;
  }

  set concurrency(concurrency: number) {
    if (this.#scheduler) this.#scheduler.concurrency = concurrency;
  }

  get running(): number {
    return this.#scheduler?.running ?? 0;
  }

  /** Aborts when the run is cancelled or its tasks are done. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = sharedController();
      if (this.policy.isAbortable) this.node.holdWeakly(false);
      this.#syncSignal();
    }
    return this.#controller.signal;
  }

  /** A snapshot of the counts, if this kind of run keeps them, until `close`. */
  get stats(): Stats | undefined {
    return this.#scheduler?.backlog.stats;
  }

  /** The running attempt of this run that the current code is inside, at any depth. */
  get currentAttempt(): TaskAttempt | undefined {
    for (let task = storage.getStore()?.task; task; task = task.outer) {
      if (task.runsFor(this) && task instanceof TaskAttempt) return task;
    }
    return undefined;
  }

  /** Whether another task with this key could start now. */
  hasRoomFor(key: unknown): boolean {
    return !this.cancellation && (this.#scheduler?.room(key) ?? 0) > 0;
  }

  /** The attempts that are running, oldest first. */
  attempts(): TaskAttempt[] {
    return this.#scheduler?.attempts() ?? [];
  }

  /** Starts the clock and watches for aborts from outside. If there was one, the run is cancelled at once. */
  arm(): void {
    const { node, policy } = this;
    if (policy.signal?.aborted) return this.abortFromOutside(policy.signal);
    const inherited = policy.follows && node.parentTask && abortInheritedFrom(node.parentTask);
    if (inherited) return this.abortFromOutside(inherited);
    if (policy.follows) node.enterTree();
    node.watch(policy.signal);
    if (policy.timeout !== Infinity) this.#stopClock = after(policy.timeout, () => this.#timedOut());
  }

  /** Says that the backlog may have a new task. */
  wake(): void {
    if (this.#state === 'open') this.#becomeBusy();
    this.pump();
  }

  /** `wake`, for a task that was just added. If it has a free slot, it starts within this call. */
  startAdded(key: unknown): void {
    if (this.#state === 'open') this.#becomeBusy();
    this.#scheduler?.startAdded(key);
  }

  pump(): void {
    this.#scheduler?.pump();
  }

  /** Resolves when a slot is free, or there is no point in waiting for one. `waiters` is the same each time. */
  ready(waiters: ReadyQueue): Promise<void> {
    return (this.takesTasks && this.#scheduler?.ready(waiters)) || Promise.resolve();
  }

  /** Says that the current task, if any, now waits for the run's values, and so lends it its slot. */
  setReader(task: TaskScope | undefined): void {
    this.node.awaitedHere(branchOf(this.node.reader));
    this.node.reader = task;
    if (this.#state === 'draining') void Promise.resolve().then(() => this.pump());
  }

  /** Runs a unit now, outside the limit and the counts. Before the run has drained, a cancel reaches it. */
  runInternal(unit: Unit): void {
    this.#becomeBusy();
    this.#scheduler?.runInternal(unit, this.takesTasks ? this.cancellation : undefined);
  }

  /** Aborts the running tasks and skips the others, unless it was done before or they are done. */
  cancel(reason: unknown, cause?: Entry): void {
    this.#cancel(ownAbort(reason), () => this.errors.cancelledBy(cause));
  }

  abortFromOutside(abort: Abort): void {
    this.#cancel(abort, () => this.errors.recordAbort(abort.reason));
  }

  /**
   * Resolves when no task is left and, unless it is cancelled, it is not held open. Until then, tasks may still be
   * added. Call it once, and then `close`.
   */
  drain(isHeldOpen?: () => boolean): Promise<void> {
    const scheduler = stillHeld(this.#scheduler);
    this.#becomeBusy();
    this.#state = 'draining';
    return new Promise((resolve) => {
      // V8 puts a function that is assigned straight to a property among its long-lived objects, and the run with it.
      const finish = (): void => {
        if (!this.cancellation && isHeldOpen?.()) return;
        this.#state = 'drained';
        scheduler.onIdle = undefined;
        this.#disarm();
        resolve(scheduler.close());
      };
      scheduler.onIdle = finish;
      scheduler.pump();
    });
  }

  /** Gives the ending. From now on, reports go to the context that the run was made in. */
  close(): Ending {
    const ending = this.errors.end(this.node, this.cancellation);
    this.#scheduler = undefined;
    this.interrupt = undefined;
    this.node.close();
    this.node.setIdle(true);
    return ending;
  }

  /** A task that is given up on must find these errors, so the run stays in the tree. */
  errorRecorded(): void {
    this.node.enterTree();
  }

  failFastReached(cause: Entry | undefined): void {
    this.cancel(cancelledBy(cause?.error), cause);
  }

  /** `recordCause` runs before any task is aborted. */
  #cancel(abort: Abort, recordCause: () => void): void {
    if (this.cancellation || !this.takesTasks) return;
    const wasHandedOut = (): boolean => this.#controller !== undefined || (abort.wasHandedOut?.() ?? true);
    const cancellation = { reason: abort.reason, wasHandedOut };
    this.cancellation = cancellation;
    recordCause();
    this.errors.bringOut(() => {
      for (const attempt of this.attempts()) attempt.abort(cancellation);
      this.#disarm();
      this.pump();
    });
  }

  #timedOut(): void {
    const { paths, others } = stillRunning(this.node);
    const named =
      paths.length > 0 ? `; still running: ${paths.join(', ')}${others > 0 ? ` and ${others} more` : ''}` : '';
    const reason = timeoutError(this.policy.timeout, named);
    this.#cancel(ownAbort(reason), () => this.errors.recordTimeout(reason));
  }

  /** A group that nobody waits for never ends. While idle, it stays in the tree only if it has a reason to. */
  #becomeIdle(): void {
    const { node, errors, policy } = this;
    if (!policy.follows && errors.unread.isEmpty) node.leaveTree();
    // After `await once(new Group().signal, 'abort')`, only the run leads to the code that waits.
    const mayBeAwaited = this.#controller !== undefined && policy.isAbortable;
    node.holdWeakly(!mayBeAwaited);
    node.setIdle(true);
  }

  #becomeBusy(): void {
    const { node } = this;
    node.holdWeakly(false);
    node.enterTree();
    node.setIdle(false);
  }

  #disarm(): void {
    this.#stopClock?.();
    this.#stopClock = undefined;
    this.node.watch(undefined);
    this.#syncSignal();
  }

  #syncSignal(): void {
    if (!this.#controller || this.#controller.signal.aborted) return;
    if (this.cancellation) this.#controller.abort(this.cancellation.reason);
    else if (!this.takesTasks) this.#controller.abort(abortError('The group has ended'));
  }
}
