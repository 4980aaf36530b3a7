import { Collector } from '../collect/collector.js';
import { type RunBranch, storage, type TaskBranch } from '../collect/scope.js';
import type { OwnerWatcher } from '../collect/unread.js';
import { type Batch, merge, NOTHING, sizeOf, unpack } from '../errors/batch.js';
import type { Entry } from '../errors/entry.js';
import { join } from '../multi-error/combine.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { Roster } from '../support/roster.js';
import { after } from '../support/time.js';
import { type Abort, abortError, sharedController, timeoutError, watchAbort } from './abort.js';
import { Anchor } from './anchor.js';
import type { Backlog } from './backlog.js';
import { type Call, CleanupTask } from './call-task.js';
import { isEcho } from './echoes.js';
import { type Cancellation, decisiveIn, type Ending, markDecisive } from './ending.js';
import type { GroupOptions } from './options.js';
import { type Policy, policyOf } from './policy.js';
import { Scheduler, type SchedulerOwner } from './scheduler.js';
import { TaskNode, type TaskOwner } from './task.js';
import { bringOut, errorsBelow, stillRunning } from './tree.js';

/** A call that a run makes after its tasks. */
export interface Cleanup {
  readonly call: Call;
  /** If what it disposes of is a group: that group's run. */
  readonly run: RunBranch | undefined;
}

/**
 * One group, fan-out or shutdown, from its first task to its ending. It owns the errors, the cancellation and the
 * cleanups, and leaves it to its scheduler when a task starts.
 */
export class Run implements TaskOwner, SchedulerOwner, RunBranch, OwnerWatcher {
  readonly collector: Collector;
  readonly scheduler: Scheduler;
  readonly anchor = new Anchor();
  readonly policy: Policy;
  readonly running = new Roster<TaskNode>();
  cancellation: Cancellation | undefined;
  /** A failure that the caller is going to see even if nothing is recorded. */
  unrecorded: Error | undefined;
  /** `draining` ends the run when no task is left. Once `drained`, nothing cancels it, so cleanups run in peace. */
  #state: 'open' | 'draining' | 'drained' | 'ended' = 'open';
  readonly #order: GroupOptions['sort'];
  /** The failure that cancelled this run, or else one that cancelled a run inside it. */
  #decisive: Entry | undefined;
  #controller: AbortController | undefined;
  #cleanups: Cleanup[] | undefined;
  /** What the last cleanup was given, and how many errors there were then. */
  #errorSoFar: { readonly size: number; readonly error: MultiError | undefined } | undefined;
  #stopClock: (() => void) | undefined;
  #stopWatch: (() => void) | undefined;
  #onDrained: ((slotsReturned: Promise<void> | undefined) => void) | undefined;

  /** Checks the options, and starts nothing. `order` is that of the errors, unless the options have a `sort`. */
  constructor(options: GroupOptions, backlog: Backlog, order?: GroupOptions['sort']) {
    this.collector = new Collector(options, 'group');
    this.#order = order;
    this.policy = policyOf(options, this.anchor.host);
    this.scheduler = new Scheduler(this, backlog, options);
  }

  get label(): string | undefined {
    return this.collector.label;
  }

  get takesTasks(): boolean {
    return this.#state === 'open' || this.#state === 'draining';
  }

  get hasEnded(): boolean {
    return this.#state === 'ended';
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
    const { signal, timeout, follows } = this.policy;
    const abort = signal?.aborted ? signal : follows && this.anchor.host?.aborted;
    if (abort) return this.#callerAborted(abort);
    if (follows) this.attach();
    if (signal) this.#stopWatch = watchAbort(signal, () => this.#callerAborted(signal));
    if (timeout !== Infinity) this.#stopClock = after(timeout, () => this.#timedOut());
  }

  /** Adds a cleanup. Returns false if they have all run. */
  defer(cleanup: Cleanup): boolean {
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
    for (const task of this.tasks()) task.abort(cancellation);
    this.#disarm();
    this.scheduler.cancelled(cancellation);
  }

  /** Cancels because the body of a group has ended with `error`, which is an echo unless `isFailure`. */
  bodyThrew(error: Error, isFailure: boolean): void {
    this.unrecorded ??= error;
    this.#failWith(error, isFailure ? decisiveIn(this.collector.sift(unpack(error)), 0) : undefined);
  }

  /** Cancels as a failure of the whole, which is told by other means than an error. */
  interrupt(reason: Error): void {
    this.unrecorded ??= reason;
    this.cancel(reason);
  }

  taskAborted(task: TaskBranch): void {
    if (this.policy.follows && task === this.anchor.host && task.aborted) this.#callerAborted(task.aborted);
  }

  restoreScope(): void {
    if (this.scheduler.entersScopes) this.anchor.enter();
  }

  isEcho(error: Error, abort: Abort | undefined): boolean {
    const { echo } = this.policy;
    return (
      abort !== undefined &&
      isEcho(error, abort, echo && ((each) => this.collector.call('echo', () => echo(each)) === true))
    );
  }

  /** Stops waiting for the tasks that are running now, and records each. */
  abandonAll(why: string): void {
    for (const task of this.tasks()) task.abandon(why);
  }

  /** The error that a cleanup gets. A snapshot costs time, so one serves until there is a new error. */
  errorSoFar(): MultiError | undefined {
    const { size } = this.collector;
    if (this.#errorSoFar?.size !== size)
      this.#errorSoFar = { size, error: this.collector.build(undefined, this.#decisive) };
    return this.#errorSoFar.error ?? (this.unrecorded && join([unpack(this.unrecorded)], this.label));
  }

  /** All that has failed so far, at any depth, for when the process will not wait for the ending. */
  giveUp(): Batch {
    bringOut(this, this.tasks());
    const deferred = this.#cleanups?.map(({ call, run }) => (run ? errorsBelow(run, call.place) : NOTHING)) ?? [];
    return merge([this.handOn(), ...deferred]);
  }

  tasks(): TaskNode[] {
    return this.running.list();
  }

  handOn(): Batch {
    return this.collector.handOn(this.#order);
  }

  /** Enters the tree below the task that it was made in. A group leaves it while it has nothing to show. */
  attach(): void {
    if (this.#state !== 'ended') this.anchor.attach(this);
  }

  /** Also enters the tree below the current task, which is going to wait for this run. */
  awaitedHere(): void {
    if (this.#state !== 'ended') this.anchor.share(this);
  }

  ownerLost(): void {
    this.scheduler.pump();
  }

  record(batch: Batch): boolean {
    this.attach();
    const before = this.collector.recorded;
    const taken = this.collector.record(batch);
    const { failAt } = this.policy;
    if (before < failAt && this.collector.recorded >= failAt) {
      const entry = decisiveIn(batch, failAt - before - 1);
      this.#failWith(entry?.error, entry);
    } else if (batch.entries.length > 1) this.#decisive ??= decisiveIn(batch);
    return taken;
  }

  idle(): void {
    // A group that nobody waits for never ends, and a task that lives long must not pile those up.
    if (this.#state === 'open' && this.collector.unread.isEmpty && !this.#mayYetFollow()) this.anchor.detach(this);
    if (this.#state !== 'draining') return;
    this.#state = 'drained';
    this.#disarm();
    this.#onDrained?.(this.scheduler.close());
  }

  /** Resolves when no task is left. Until then, tasks may still be added. Call it once, and then `close`. */
  drain(): Promise<void> {
    this.attach();
    return new Promise((resolve) => {
      this.#state = 'draining';
      this.#onDrained = resolve;
      try {
        this.scheduler.pumpLast();
      } finally {
        this.restoreScope();
      }
    });
  }

  /** Gives the ending. From now on, reports go to the context that the run was made in. */
  close(): Ending {
    this.#state = 'ended';
    const ending = { error: this.collector.build(this.#order, this.#decisive), cancellation: this.cancellation };
    this.#errorSoFar = this.#decisive = this.#onDrained = undefined;
    this.anchor.detach(this);
    this.collector.close(this.anchor);
    return ending;
  }

  /** `drain`, the cleanups, and `close`. */
  async end(): Promise<Ending> {
    // From here on the errors will be read, unless the run can never end.
    this.collector.unread.ownedBy(this);
    await this.drain();
    for (let cleanup = this.#cleanups?.pop(); cleanup; cleanup = this.#cleanups?.pop()) {
      const task = new CleanupTask(this, cleanup.call);
      await new Promise((resolve) => task.start({ taskEnded: resolve }, Infinity));
    }
    return this.close();
  }

  #failWith(cause: unknown, entry: Entry | undefined): void {
    this.cancel(abortError('The group was cancelled by a failure', { cause }), () => this.#blame(entry));
  }

  #callerAborted({ reason }: Abort): void {
    this.cancel(reason, (cancellation) => {
      const batch = this.collector.sift(unpack(reason), true);
      cancellation.callerErrors = sizeOf(batch);
      this.#blame(batch.entries[0]);
      this.collector.record(batch, true);
    });
  }

  #timedOut(): void {
    const { paths, others } = stillRunning(this);
    const more = others > 0 ? ` and ${others} more` : '';
    const reason = timeoutError(
      this.policy.timeout,
      paths.length > 0 ? `; still running: ${paths.join(', ')}${more}` : '',
    );
    this.cancel(reason, () => {
      const batch = this.collector.sift(unpack(reason));
      this.#blame(batch.entries[0]);
      this.collector.record(batch);
    });
  }

  #mayYetFollow(): boolean {
    return this.policy.follows && !this.collector.unread.isLost;
  }

  #blame(entry: Entry | undefined): void {
    if (entry) this.#decisive = markDecisive(entry);
  }

  #disarm(): void {
    this.#stopClock?.();
    this.#stopWatch?.();
    this.#stopClock = this.#stopWatch = undefined;
    this.#syncSignal();
  }

  #syncSignal(): void {
    if (!this.#controller || this.#controller.signal.aborted) return;
    if (this.cancellation) this.#controller.abort(this.cancellation.reason);
    else if (!this.takesTasks) this.#controller.abort(abortError('The group has ended'));
  }
}
