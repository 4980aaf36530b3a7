import type { LimitFunction } from 'p-limit';
import { CAN_ENTER } from '../collect/switching.js';
import { checkDuration, checkOptional } from '../support/checks.js';
import { Pacer } from '../support/pacer.js';
import type { Abort } from './abort.js';
import { type Backlog, TaskQueue } from './backlog.js';
import { checkConcurrency, LimiterClient } from './limit/limiter-client.js';
import type { Slot } from './limit/slot.js';
import type { GroupOptions, Stats } from './options.js';
import { ReadyQueue } from './ready-queue.js';
import type { Observer, Outcome, TaskNode, TaskOwner, Throttle } from './task.js';

/** What a scheduler needs of its run. */
export interface SchedulerOwner extends TaskOwner {
  readonly cancellation: Abort | undefined;
  readonly takesTasks: boolean;
  /** Hears that no task is running or queued. */
  idle(): void;
}

const NO_BACKLOG: Backlog = new TaskQueue();
/** How many tasks start in one go. Quick ones then end before the next start, and die young. */
const BURST = 256;

/** Starts the tasks of a backlog as slots free up, counts them, and tells its run when none is left. */
export class Scheduler implements Observer {
  /** Whether its tasks enter their scopes in place. Only a run that calls no user's code between its tasks can. */
  readonly entersScopes: boolean;
  mayEnterScope = false;
  readonly #run: SchedulerOwner;
  #backlog: Backlog;
  readonly #taskTimeout: number;
  #throttle: Throttle | undefined;
  #onProgress: GroupOptions['onProgress'];
  readonly #counts = { running: 0, succeeded: 0, failed: 0, cancelled: 0, skipped: 0 };
  readonly #pacer = new Pacer();
  /** The limit, until there is a limiter to keep it. */
  #concurrency = Infinity;
  /** A limiter costs more than a small batch does, so one of our own is made only when a task has to wait. */
  #limiter: LimiterClient | undefined;
  /** `busy` is inside `pump`, where a task may call back in. `paused` is letting other work have a turn. */
  #engine: 'idle' | 'busy' | 'paused' = 'idle';
  /** The task that has its slot and waits for the throttle. It counts as queued, and none passes it. */
  #throttled: TaskNode | undefined;
  #waiters: ReadyQueue | undefined;
  #assistants = 0;

  /** Checks the options. */
  constructor(run: SchedulerOwner, backlog: Backlog, options: GroupOptions) {
    const { throttle, onProgress } = options;
    const concurrency = checkConcurrency(options.concurrency);
    this.#taskTimeout = checkDuration('taskTimeout', options.taskTimeout);
    checkOptional('throttle', throttle, 'function');
    checkOptional('onProgress', onProgress, 'function');
    this.#throttle = throttle;
    this.#onProgress = onProgress;
    this.#run = run;
    this.#backlog = backlog;
    this.entersScopes =
      CAN_ENTER && backlog.sharesContext === true && !throttle && !onProgress && this.#taskTimeout === Infinity;
    if (typeof concurrency === 'number') this.#concurrency = concurrency;
    else this.#limiter = this.#createLimiter(concurrency);
  }

  /** A snapshot of the counts. */
  get stats(): Stats {
    return { queued: this.#queued, ...this.#counts };
  }

  /** Whether a task is one of those that count against the limit. */
  schedules(task: TaskNode | undefined): boolean {
    return task?.observer === this;
  }

  /** How many more tasks could have a slot now, after those that are queued. */
  get room(): number {
    if (this.#limiter) return this.#limiter.free - this.#backlog.size;
    return this.#concurrency - this.#counts.running - this.#queued;
  }

  /** Starts what can start, wakes who can go on, and tells the run if nothing is left. */
  pump(): void {
    if (this.#engine === 'busy') return;
    if (this.#engine === 'idle' && this.#mayStart) this.#startTasks();
    this.mayEnterScope = false;
    if (this.#run.cancellation) this.#skipQueued(this.#run.cancellation);
    if (this.#counts.running + this.#assistants === 0 && this.#queued === 0) this.#run.idle();
    if (this.#waiters) this.#wake(this.#waiters);
    if (!this.#waiters?.woken) this.#limiter?.rest();
  }

  /** `pump`, for a caller that restores its scope afterwards, or is a promise reaction with nothing more to do. */
  pumpLast(): void {
    this.mayEnterScope = this.entersScopes;
    this.pump();
  }

  /** `pump` in a microtask, so that no task starts inside the caller. */
  pumpSoon(): void {
    void Promise.resolve().then(() => this.pumpLast());
  }

  /** Resolves when a slot is free, or there is no point in waiting for one. Callers are woken in order. */
  ready(): Promise<void> {
    this.#waiters ??= new ReadyQueue(() => this.pump());
    const turn = this.#waiters.add();
    this.#pauseUntil(this.#pacer.step());
    this.pump();
    return turn;
  }

  /** Starts a task outside the limit and the counts. It is cancelled like a task, and the end waits for it. */
  assist(task: TaskNode, onEnd?: (outcome: Outcome, value: unknown) => void): void {
    this.#assistants++;
    const taskEnded = (_: TaskNode, outcome: Outcome, value: unknown): void => {
      onEnd?.(outcome, value);
      this.#assistants--;
      this.pump();
    };
    task.start({ taskEnded, startsAssistants: true }, Infinity, this.#run.cancellation);
  }

  /** Changes the limit. Running tasks go on, and count against it. */
  resize(concurrency: number): void {
    this.#concurrency = concurrency;
    this.#limiter?.resize(concurrency);
    this.pump();
  }

  /** Lets go of all but the counts. If others can see the limiter, a promise says when it shows that. */
  close(): Promise<void> | undefined {
    const limiter = this.#limiter;
    this.#backlog = NO_BACKLOG;
    this.#limiter = this.#throttle = this.#onProgress = undefined;
    return limiter?.close();
  }

  /** Hears that the run was cancelled. */
  cancelled(abort: Abort): void {
    this.#skipQueued(abort);
    this.pump();
  }

  taskEnded(task: TaskNode, outcome: Outcome): void {
    const { slot } = task;
    const counts = this.#counts;
    task.slot = undefined;
    counts.running--;
    if (outcome === 'succeeded') counts.succeeded++;
    else counts[outcome]++;
    const turn = this.#pacer.step();
    if (turn) this.#pauseUntil(turn);
    // A task that is abandoned ends in somebody else's callback.
    this.mayEnterScope = this.entersScopes && !task.isAbandoned;
    // The common case, in which nothing changes but who holds the slot.
    if (
      slot &&
      this.#backlog.size > 1 &&
      this.#engine === 'idle' &&
      !this.#onProgress &&
      this.#mayStart &&
      this.#limiter?.mayKeep(slot)
    ) {
      this.#engine = 'busy';
      this.#startNext(slot);
      this.#engine = 'idle';
      this.mayEnterScope = false;
      if (!this.#run.cancellation) return;
    } else {
      if (slot) this.#limiter?.giveBack(slot, task.isAbandoned);
      if (this.#onProgress) this.#reportProgress(this.#onProgress);
    }
    this.pump();
  }

  get #queued(): number {
    return this.#backlog.size + (this.#throttled ? 1 : 0);
  }

  get #mayStart(): boolean {
    return this.#backlog.wantsSlot && !this.#throttled && !this.#run.cancellation;
  }

  #startTasks(): void {
    const backlog = this.#backlog;
    this.#engine = 'busy';
    // Not those that are added meanwhile, or tasks that add tasks as they start would never let others have a turn.
    let quota = backlog.pull ? BURST : Math.min(backlog.size, BURST);
    do {
      if (backlog.size > 0) {
        if (!this.#startIfFree()) break;
        quota--;
      } else if (this.room <= 0) break;
      else if (this.#pacer.step()) quota = 0;
      else backlog.pull?.();
    } while (quota > 0 && this.#mayStart);
    this.#engine = 'idle';
    if (!this.#mayStart) return;
    if (quota > 0) this.#limiter?.request();
    else this.#pauseUntil(this.#pacer.step() ?? Promise.resolve());
  }

  /** Returns whether there was a slot. */
  #startIfFree(): boolean {
    if (!this.#limiter && this.#counts.running >= this.#concurrency)
      this.#limiter = this.#createLimiter(this.#concurrency);
    const slot = this.#limiter?.take();
    if (this.#limiter && !slot) return false;
    this.#startNext(slot);
    return true;
  }

  #startNext(slot: Slot | undefined): void {
    const task = this.#backlog.shift(this.#run);
    task.slot = slot;
    if (this.#throttle) return this.#startThrottled(task, this.#throttle);
    this.#counts.running++;
    task.start(this, this.#taskTimeout);
  }

  #startThrottled(task: TaskNode, throttle: Throttle): void {
    this.#throttled = task;
    task.askThrottle(throttle, () => {
      const engine = this.#engine;
      this.#throttled = undefined;
      this.#counts.running++;
      this.#engine = 'busy';
      task.start(this, this.#taskTimeout);
      this.#engine = engine;
      this.pump();
    });
  }

  #skipQueued(abort: Abort): void {
    const task = this.#throttled;
    this.#counts.skipped += this.#queued;
    this.#throttled = undefined;
    this.#backlog.clear();
    if (task?.slot) this.#limiter?.giveBack(task.slot, false);
    task?.skip(abort);
  }

  #wake(waiters: ReadyQueue): void {
    if (this.#run.cancellation || !this.#run.takesTasks) return waiters.wake(Infinity);
    if (this.#engine !== 'idle' || this.#throttled || waiters.size === 0) return;
    waiters.wake(this.#throttle ? Math.min(this.room, 1) : this.room);
    if (waiters.woken === 0) this.#limiter?.request();
  }

  #pauseUntil(resumption: Promise<void> | undefined): void {
    if (!resumption || this.#engine !== 'idle') return;
    this.#engine = 'paused';
    void resumption.then(() => {
      this.#engine = 'idle';
      this.pumpLast();
    });
  }

  #reportProgress(onProgress: (stats: Stats) => void): void {
    this.#run.collector.call('onProgress', () => onProgress(this.stats));
  }

  #createLimiter(concurrency: number | LimitFunction): LimiterClient {
    const limiter = new LimiterClient(concurrency, this.#run.anchor.task, () => this.pump());
    for (const task of this.#run.running.list()) if (this.schedules(task)) task.slot = limiter.claim();
    return limiter;
  }
}
