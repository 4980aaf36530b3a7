import type { LimitFunction } from 'p-limit';
import { checkDuration, checkOptional } from '../support/checks.js';
import { Pacer } from '../support/pacer.js';
import { Queue } from '../support/queue.js';
import type { Abort } from './abort.js';
import type { Backlog } from './backlog.js';
import { checkConcurrency, LimiterClient } from './limit/limiter-client.js';
import type { Slot } from './limit/slot.js';
import type { GroupOptions, Stats } from './options.js';
import { ReadyQueue } from './ready-queue.js';
import type { Observer, Outcome, TaskNode, TaskOwner } from './task.js';

/** What a scheduler needs of its run. */
export interface SchedulerOwner extends TaskOwner {
  readonly cancellation: Abort | undefined;
  readonly takesTasks: boolean;
  /** Hears that no task is running or queued. */
  idle(): void;
}

const NO_BACKLOG: Backlog = new Queue<TaskNode>();

/** Starts the tasks of a backlog as slots free up, counts them, and tells its run when none is left. */
export class Scheduler implements Observer {
  readonly #run: SchedulerOwner;
  #backlog: Backlog;
  readonly #taskTimeout: number;
  #onProgress: GroupOptions['onProgress'];
  readonly #counts = { running: 0, succeeded: 0, failed: 0, cancelled: 0, skipped: 0 };
  readonly #pacer = new Pacer();
  /** The limit, until there is a limiter to keep it. */
  #concurrency = Infinity;
  /** A limiter costs more than a small batch does, so one of our own is made only when a task has to wait. */
  #limiter: LimiterClient | undefined;
  /** `busy` is inside `pump`, where a task may call back in. `paused` is letting other work have a turn. */
  #engine: 'idle' | 'busy' | 'paused' = 'idle';
  #waiters: ReadyQueue | undefined;
  #assistants = 0;

  /** Checks the options. */
  constructor(run: SchedulerOwner, backlog: Backlog, options: GroupOptions) {
    const concurrency = checkConcurrency(options.concurrency);
    this.#taskTimeout = checkDuration('taskTimeout', options.taskTimeout);
    checkOptional('onProgress', options.onProgress, 'function');
    this.#onProgress = options.onProgress;
    this.#run = run;
    this.#backlog = backlog;
    if (typeof concurrency === 'number') this.#concurrency = concurrency;
    else this.#limiter = this.#createLimiter(concurrency);
  }

  /** A snapshot of the counts. */
  get stats(): Stats {
    return { queued: this.#backlog.size, ...this.#counts };
  }

  /** Whether a task is one of those that count against the limit. */
  schedules(task: TaskNode | undefined): boolean {
    return task?.observer === this;
  }

  /** How many more tasks could start now, after those in the backlog. */
  get room(): number {
    return (this.#limiter?.free ?? this.#concurrency - this.#counts.running) - this.#backlog.size;
  }

  /** Starts what can start, wakes who can go on, and tells the run if nothing is left. */
  pump(): void {
    if (this.#engine === 'busy') return;
    if (this.#engine === 'idle' && !this.#run.cancellation) this.#startTasks();
    if (this.#run.cancellation) this.#skipBacklog();
    if (this.#counts.running + this.#backlog.size + this.#assistants === 0) this.#run.idle();
    if (this.#waiters) this.#wake(this.#waiters);
    if (!this.#waiters?.woken) this.#limiter?.rest();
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
    this.#limiter = this.#onProgress = undefined;
    return limiter?.close();
  }

  /** Hears that the run was cancelled. */
  cancelled(): void {
    this.#skipBacklog();
    this.pump();
  }

  taskEnded(task: TaskNode, outcome: Outcome): void {
    const { slot } = task;
    task.slot = undefined;
    this.#counts.running--;
    this.#counts[outcome]++;
    this.#pauseUntil(this.#pacer.step());
    // The common case, in which nothing changes but who holds the slot.
    if (
      slot &&
      this.#backlog.size > 1 &&
      this.#engine === 'idle' &&
      !this.#onProgress &&
      this.#limiter?.mayKeep(slot)
    ) {
      this.#engine = 'busy';
      this.#startNext(slot);
      this.#engine = 'idle';
      if (!this.#run.cancellation) return;
    } else {
      if (slot) this.#limiter?.giveBack(slot, task.isAbandoned);
      if (this.#onProgress) this.#reportProgress(this.#onProgress);
    }
    this.pump();
  }

  #startNext(slot: Slot | undefined): void {
    const task = this.#backlog.shift(this.#run);
    task.slot = slot;
    this.#counts.running++;
    task.start(this, this.#taskTimeout);
  }

  #startTasks(): void {
    this.#engine = 'busy';
    // Only those that wait now, or tasks that add tasks as they start could keep this loop going for ever.
    let quota = this.#backlog.size;
    for (; quota > 0 && !this.#run.cancellation; quota--) {
      if (!this.#limiter && this.#counts.running >= this.#concurrency)
        this.#limiter = this.#createLimiter(this.#concurrency);
      const slot = this.#limiter?.take();
      if (this.#limiter && !slot) break;
      this.#startNext(slot);
    }
    this.#engine = 'idle';
    if (this.#backlog.size === 0) return;
    if (quota > 0) this.#limiter?.request();
    else this.#pauseUntil(this.#pacer.step() ?? Promise.resolve());
  }

  #skipBacklog(): void {
    this.#counts.skipped += this.#backlog.size;
    this.#backlog.clear();
  }

  #wake(waiters: ReadyQueue): void {
    if (this.#run.cancellation || !this.#run.takesTasks) return waiters.wake(Infinity);
    if (this.#engine !== 'idle' || waiters.size === 0) return;
    waiters.wake(this.room);
    if (waiters.woken === 0) this.#limiter?.request();
  }

  #pauseUntil(resumption: Promise<void> | undefined): void {
    if (!resumption || this.#engine !== 'idle') return;
    this.#engine = 'paused';
    void resumption.then(() => {
      this.#engine = 'idle';
      this.pump();
    });
  }

  #reportProgress(onProgress: (stats: Stats) => void): void {
    this.#run.collector.call('onProgress', () => onProgress(this.stats));
  }

  #createLimiter(concurrency: number | LimitFunction): LimiterClient {
    const slots = new LimiterClient(concurrency, this.#run.anchor.task, () => this.pump());
    for (const task of this.#run.running.list()) if (this.schedules(task)) task.slot = slots.claim();
    return slots;
  }
}
