import type { Outcome } from '../outcome.js';
import type { LaneTimers } from './lane-timers.js';
import type { FailedCall, Pace, PacedLane, PaceMaker, ParkingOrder } from './pace.js';

/** A lane that has had nothing to do for so long starts afresh: what it has learnt of its server is out of date. */
const MEMORY_MS = 60_000;

/** Whether a task waits for its first attempt or a later one. */
export type TaskAge = 'new' | 'retry';

/** What the user has asked for one lane. */
export interface LaneLimits {
  /** How many of its tasks may be under way at once, in a call or between two attempts. */
  readonly concurrency: number;
  /** The least ms between two of its calls. */
  readonly interval: number;
  /** Whether an error in it skips the rest of it. */
  readonly failFast: boolean;
}

/** What the lanes of one run share. */
export interface LaneHost {
  /** The run's limit. */
  readonly concurrency: number;
  readonly timers: LaneTimers;
  /** Only with `retry`. */
  readonly makePace: PaceMaker | undefined;
  /** Called when a lane has become `isBlank`. */
  forget?(lane: Lane): void;
}

/**
 * All that is known of one key, or of the tasks that have none, and from that whether a call may start. It counts its
 * tasks, but holds none: the layers do, and tell it of each change.
 *
 * A key's lane is made with the key's first task, and is forgotten once the key has no task and the lane `isBlank`. That
 * can be between any two tasks. So what a lane learns of its server goes into `#remembersServer` and `#forgetServer`, which
 * keep it until the lane has been idle for a minute.
 */
export class Lane implements PacedLane {
  readonly key: unknown;
  readonly limits: LaneLimits;
  readonly #host: LaneHost;
  /** The tasks that are ready or parked, and so would be called if there were room. */
  #queued = 0;
  /** Those of them that wait for their first attempt. */
  #queuedNew = 0;
  #backingOff = 0;
  #running = 0;
  /** How many pauses are under way, its interval among them. */
  #pauses = 0;
  #hasFailed = false;
  #pace: Pace | undefined;
  #stopIdleTimer: (() => void) | undefined;
  #onRoom: ((lane: Lane) => void) | undefined;

  constructor(key: unknown, limits: LaneLimits, host: LaneHost) {
    this.key = key;
    this.limits = limits;
    this.#host = host;
  }

  /** How many more calls could start now, as far as its pauses and its pace go. */
  get freeCalls(): number {
    // Its tasks are going to be skipped, and need not wait for that.
    if (this.#hasFailed) return Infinity;
    if (this.#pauses > 0) return 0;
    const free = this.#pace ? Math.floor(this.#pace.limit) - this.#running : Infinity;
    return this.limits.interval > 0 ? Math.min(free, 1) : free;
  }

  /** What is left of those for a task that is added now. */
  get spareCalls(): number {
    return this.freeCalls - this.#queued;
  }

  get running(): number {
    return this.#running;
  }

  get backingOff(): number {
    return this.#backingOff;
  }

  /** Whether any of its tasks is ready, parked or backing off. */
  get hasWaitingTasks(): boolean {
    return this.#queued + this.#backingOff > 0;
  }

  /** Whether an error has closed it, under `failFast`. */
  get hasFailed(): boolean {
    return this.#hasFailed;
  }

  /** Whether it knows nothing that a new lane would not. */
  get isBlank(): boolean {
    return this.#pauses === 0 && !this.#hasFailed && !this.#remembersServer();
  }

  get parkingOrder(): ParkingOrder {
    return this.#pace?.order ?? 'oldest retry first';
  }

  /** Whether a new task should go before its retries, and none is at hand. Then it wants one even in a pause. */
  get needsNewTask(): boolean {
    return this.#queuedNew === 0 && this.#pace?.order === 'new task first';
  }

  get usersLimit(): number {
    return Math.min(this.limits.concurrency, this.#host.concurrency);
  }

  /** Has `listener` called whenever the lane may have more room, in place of the listener before. */
  watchRoom(listener: (lane: Lane) => void): void {
    this.#onRoom = listener;
  }

  taskQueued(age: TaskAge): void {
    this.#queued++;
    if (age === 'new') this.#queuedNew++;
  }

  taskDequeued(age: TaskAge): void {
    this.#queued--;
    if (age === 'new') this.#queuedNew--;
  }

  backOffStarted(): void {
    this.#backingOff++;
    this.#watchIdleness();
  }

  backOffEnded(): void {
    this.#backingOff--;
    this.#watchIdleness();
  }

  /** Called for every attempt of its tasks. `task` is the same object for all the attempts of one. */
  callStarted(task: object): void {
    this.#running++;
    if (this.limits.interval > 0) this.pause(this.limits.interval);
    this.#pace?.callStarted(task);
    this.#watchIdleness();
  }

  /** Called at the end of every call that has started. */
  callEnded(task: object, outcome: Outcome): void {
    if (outcome === 'succeeded') this.#pace?.callSucceeded(task);
    this.#running--;
    this.#watchIdleness();
    this.#onRoom?.(this);
  }

  /** Called, before `callEnded`, with what `retry` has made of a failure that it accepts. A refusal may pause the lane. */
  learnFrom(task: object, failure: FailedCall): void {
    if (failure.isRefusal) this.#pace ??= this.#host.makePace?.(this);
    this.#pace?.callFailed(task, failure);
  }

  /** Closes the lane: those of its tasks that wait are skipped, and so are all later ones. */
  fail(): void {
    this.#hasFailed = true;
    this.#onRoom?.(this);
  }

  pause(ms: number): void {
    this.#pauses++;
    this.#watchIdleness();
    this.setTimer(ms, () => {
      this.#pauses--;
      this.#watchIdleness();
    });
  }

  setTimer(ms: number, callback: () => void): () => void {
    return this.#host.timers.set(ms, () => {
      callback();
      this.#onRoom?.(this);
      if (this.isBlank) this.#host.forget?.(this);
    });
  }

  #remembersServer(): boolean {
    return this.#pace !== undefined;
  }

  #forgetServer(): void {
    this.#pace?.stop();
    this.#pace = undefined;
  }

  /** Keeps a timer running while the lane remembers something and has nothing to do. */
  #watchIdleness(): void {
    if (!this.#remembersServer()) return;
    this.#stopIdleTimer?.();
    const isIdle = this.#running + this.#backingOff + this.#pauses === 0;
    this.#stopIdleTimer = isIdle ? this.setTimer(MEMORY_MS, () => this.#forgetServer()) : undefined;
  }
}
