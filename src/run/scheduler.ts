import { enterScope } from '../collect/enter-scope.js';
import { storage, type TaskScope } from '../collect/scope.js';
import { unpack } from '../errors/batch.js';
import type { Abort } from '../errors/reasons.js';
import { TaskTimeouts } from './task-timeouts.js';
import { checkConcurrency, checkOptional } from '../support/options/checks.js';
import { EventLoopWatch } from './event-loop-watch.js';
import type { ReadyQueue } from './ready-queue.js';
import { Roster } from '../support/roster.js';
import { type OnEnd, TaskAttempt } from './attempt.js';
import { type Backlog, MAX_WAITING, roomIn } from './backlogs/backlog.js';
import { handleOf } from './handle.js';
import { LimiterClient } from './limiter/limiter-client.js';
import type { RunCore } from './run-core.js';
import type { GroupOptions } from './options.js';
import { NO_KEY, type Unit } from './unit.js';

/** How many tasks start in one go. Quick ones then end before the next start, so their objects are cheap to collect. */
const BURST = 256;

/** To start the backlog's next task, or to ask its source for one. */
type Step = 'start' | 'pull';

/** The one loop of the engine: take a unit, give it a slot, wait for the throttle, run an attempt, and tell the unit. */
export class Scheduler {
  /** How many of the backlog's tasks are running. */
  running = 0;
  /** Called whenever nothing is running or waiting. */
  onIdle: (() => void) | undefined;
  readonly backlog: Backlog;
  readonly #run: RunCore;
  readonly #attempts = new Roster<TaskAttempt>();
  readonly #eventLoop = new EventLoopWatch();
  /** A numeric `concurrency` is only compared with `running`. A shared limiter has to be asked for its slots. */
  #limit = 0;
  #limiter: LimiterClient | undefined;
  /** Whether a signal, a timer or the like could cancel the run, and so needs a turn between two tasks that block the thread. */
  readonly #isInterruptible: boolean;
  readonly #throttle: GroupOptions['throttle'];
  /** The attempt that has a slot and waits for the throttle. None overtakes it. */
  #throttled: TaskAttempt | undefined;
  #timeouts: TaskTimeouts<TaskAttempt> | undefined;
  /** Whether tasks are being started. One of them may call back in. */
  #isStarting = false;
  /** Whether queued tasks wait, so that other work can have a turn. */
  #isYielding = false;
  /** The attempts that `go` has started all the same, during this yield. */
  #startedInYield: WeakSet<TaskScope> | undefined;
  /** How many attempts exist whose units have not ended. */
  #open = 0;
  #waiters: ReadyQueue | undefined;

  constructor(run: RunCore, backlog: Backlog, { concurrency, throttle }: GroupOptions, isInterruptible: boolean) {
    checkOptional('throttle', throttle, 'function');
    const limit = checkConcurrency(concurrency);
    this.backlog = backlog;
    this.#run = run;
    if (typeof limit === 'number') this.#limit = limit;
    else this.#limiter = new LimiterClient(limit, run);
    this.#throttle = throttle;
    this.#isInterruptible = isInterruptible;
  }

  get concurrency(): number {
    return this.#limiter?.shared.concurrency ?? this.#limit;
  }

  /** Running tasks go on, and count against the new limit. */
  set concurrency(concurrency: number) {
    this.#limit = concurrency;
    this.#limiter?.resize(concurrency);
    this.pump();
  }

  /** The attempts that are running, oldest first. */
  attempts(): TaskAttempt[] {
    return this.#attempts.list().filter((attempt) => !attempt.isOver);
  }

  /** How many more tasks of a key could have a slot now, after those that wait. */
  room(key: unknown): number {
    // Inside a task, those that it has just added have not been looked at.
    if (!this.#run.cancellation) this.backlog.fill?.(this.#freeSlots());
    return roomIn(this.backlog, this.#freeSlots(), key);
  }

  /** Starts what can start, wakes who can go on, and tells the run if nothing is left. Call it after any change. */
  pump(): void {
    if (!this.#isStarting && !this.#isYielding) this.#startTasks(0);
    this.#skipWakeAndFinish();
  }

  /**
   * `pump`, for a task that `go` has just added. If it has a free slot it starts now, however busy the thread has been:
   * in `group.go(() => save(batch)); batch = [];` a later start would save the wrong rows.
   */
  startAdded(key: unknown): void {
    if (this.#isStarting) return this.pump();
    if (!this.#isYielding) this.#startTasks(1);
    else if (this.#freeSlots() > 0 && this.room(key) >= 0 && !this.#isCalledFromYield()) {
      this.#startTasks(this.backlog.size);
    }
    this.#skipWakeAndFinish();
  }

  /** Tasks that each add the next would never let the event loop turn, so such a chain has to wait at its second link. */
  #isCalledFromYield(): boolean {
    for (let task = storage.getStore()?.task; task; task = task.outer) {
      if (this.#startedInYield?.has(task)) return true;
    }
    return false;
  }

  /** What follows the starts. This is where a cancel takes effect for the tasks that wait. */
  #skipWakeAndFinish(): void {
    if (this.#run.cancellation) this.#skipAll(this.#run.cancellation);
    if (this.#isStarting) return;
    if (this.#open === 0 && this.backlog.size === 0) this.onIdle?.();
    if (this.#waiters) this.#wake(this.#waiters);
    if (!this.#waiters?.woken) this.#limiter?.releaseSpareSlots();
    this.backlog.afterStarts?.(Boolean(this.#waiters?.size));
  }

  /** Adds a waiter, who is woken when a slot is free or there is no point in waiting for one. */
  ready(waiters: ReadyQueue): Promise<void> {
    this.#waiters = waiters;
    const turn = waiters.add();
    this.#yieldUntil(this.#eventLoop.countStep());
    this.pump();
    return turn;
  }

  /** Runs a unit now, outside the limit, the throttle and the counts. The end waits for it. */
  runInternal(unit: Unit, abort: Abort | undefined): void {
    const attempt = new TaskAttempt(this.#run, unit);
    this.#open++;
    if (abort) attempt.abort(abort);
    this.#attempts.add(attempt);
    attempt.start((_, outcome, value) => {
      this.#attempts.delete(attempt);
      unit.end(outcome, value);
      this.#open--;
      this.pump();
    });
  }

  /** Wakes all who wait, stops the backlog's clocks, and leaves a shared limiter. A promise says when that shows. */
  close(): Promise<void> | undefined {
    const limiter = this.#limiter;
    this.#limiter = undefined;
    this.#waiters?.wake(Infinity);
    this.backlog.clear();
    return limiter?.close();
  }

  #freeSlots(): number {
    return this.#limiter ? this.#limiter.free : this.#limit - this.running - (this.#throttled ? 1 : 0);
  }

  /** Starts what can start. The first `urgent` tasks do not wait for a turn of the event loop. */
  #startTasks(urgent: number): void {
    this.#isStarting = true;
    const end = this.#startBurst(urgent);
    this.#isStarting = false;
    if (end === 'must yield') this.#yieldUntil(this.#eventLoop.countStep() ?? Promise.resolve());
  }

  /** Starts tasks until there is no task or no slot, or other work has to have a turn. */
  #startBurst(urgent: number): 'must wait' | 'must yield' {
    const { backlog } = this;
    // Not those that are added meanwhile, or `const again = () => group.go(again)` would never let others have a turn.
    const burst = backlog.canPull ? BURST : Math.max(urgent, Math.min(backlog.size, BURST));
    let started = 0;
    while (true) {
      const step = this.#nextStep();
      if (step === undefined) return 'must wait';
      if (started === burst) return 'must yield';
      if (!this.#claimSlot(step)) return 'must wait';
      if (step === 'pull') {
        if (this.#eventLoop.countStep()) return 'must yield';
        backlog.pull?.();
      } else {
        if (this.#isThreadBlocked() && started >= urgent) return 'must yield';
        started++;
        this.#admit(backlog.take(this.#run.errors));
      }
    }
  }

  /** What there is to do, if a slot is free. */
  #nextStep(): Step | undefined {
    const { backlog } = this;
    if (!this.#run.cancellation) backlog.fill?.(1);
    // Filling calls the user's `key`, whose throw may have cancelled the run.
    if (this.#run.cancellation) return undefined;
    if (backlog.hasNext()) return 'start';
    return backlog.canPull && backlog.size < MAX_WAITING ? 'pull' : undefined;
  }

  /** Returns whether there is a slot for the step, and else queues for one. A pull may take long, so it reserves none. */
  #claimSlot(step: Step): boolean {
    if (this.#throttled) return false;
    const hasSlot = this.#limiter && step === 'start' ? this.#limiter.reserve() : this.#freeSlots() > 0;
    if (!hasSlot) this.#limiter?.request();
    return hasSlot;
  }

  /** Call it before each start. Only a run that something could interrupt has to know. */
  #isThreadBlocked(): boolean {
    return this.#isInterruptible && this.#eventLoop.checkIfBlocked();
  }

  #admit(unit: Unit): void {
    if (!unit.mayStart) return unit.end('skipped');
    if (this.backlog.putBack?.(unit)) return;
    const attempt = new TaskAttempt(this.#run, unit);
    this.#open++;
    if (this.#isYielding) {
      this.#startedInYield ??= new WeakSet();
      this.#startedInYield.add(attempt);
    }
    if (this.#limiter) attempt.holdSlot(this.#limiter.take());
    if (this.#throttle) this.#waitForThrottle(attempt, this.#throttle);
    else this.#start(attempt);
  }

  #waitForThrottle(attempt: TaskAttempt, throttle: NonNullable<GroupOptions['throttle']>): void {
    const { context, index, item } = attempt.unit;
    const task = handleOf(attempt, index);
    const ask = (): Promise<unknown> =>
      new Promise((resolve) => resolve(index === undefined ? throttle(task) : throttle(task, item as never)));
    this.#throttled = attempt;
    enterScope(context, attempt, ask).then(
      () => this.#throttled === attempt && this.#passThrottle(attempt),
      (thrown: unknown) => {
        if (this.#throttled === attempt) this.#passThrottle(attempt, { thrown });
        else context.runInAsyncScope(() => attempt.report(unpack(thrown)));
      },
    );
  }

  #passThrottle(attempt: TaskAttempt, throttleFailure?: { thrown: unknown }): void {
    const wasStarting = this.#isStarting;
    this.#throttled = undefined;
    this.#isStarting = true;
    if (throttleFailure) this.#start(attempt, throttleFailure);
    else if (!attempt.unit.mayStart) this.#withdraw(attempt).end('skipped');
    else if (this.backlog.putBack?.(attempt.unit)) this.#withdraw(attempt);
    else this.#start(attempt);
    this.#isStarting = wasStarting;
    this.pump();
  }

  /** Undoes `admit` for an attempt that is not going to start, and gives its unit. */
  #withdraw(attempt: TaskAttempt): Unit {
    this.#limiter?.release(attempt.takeSlot());
    this.#open--;
    return attempt.unit;
  }

  #skipAll(cancellation: Abort): void {
    this.backlog.clear();
    const attempt = this.#throttled;
    this.#throttled = undefined;
    if (attempt) this.#withdraw(attempt).end('skipped');
    attempt?.abort(cancellation);
  }

  #start(attempt: TaskAttempt, throttleFailure?: { thrown: unknown }): void {
    const timeout = attempt.unit.overrides?.timeout ?? this.#run.policy.taskTimeout;
    this.running++;
    this.#attempts.add(attempt);
    if (timeout !== Infinity) {
      this.#timeouts ??= new TaskTimeouts(TaskAttempt.expire);
      attempt.setTimeout(this.#timeouts, timeout);
    }
    attempt.start(this.#ended, throttleFailure);
  }

  readonly #ended: OnEnd = (attempt, outcome, value, wasAbandoned) => {
    this.running--;
    this.#attempts.delete(attempt);
    this.#yieldUntil(this.#eventLoop.countStep());
    if (wasAbandoned) this.#limiter?.releaseAtOnce(attempt.takeSlot());
    else this.#limiter?.release(attempt.takeSlot());
    attempt.unit.end(outcome, value, wasAbandoned);
    this.#open--;
    this.pump();
  };

  #wake(waiters: ReadyQueue): void {
    if (this.#run.cancellation) return waiters.wake(Infinity);
    if (this.#isYielding || waiters.size === 0) return;
    const free = this.#freeSlots();
    // The throttle takes one task at a time.
    const roomInThrottle = this.#throttled ? 0 : 1;
    const intake = this.#throttle ? roomInThrottle : free;
    waiters.wake(Math.min(this.room(NO_KEY), intake, MAX_WAITING - this.backlog.size));
    if (waiters.woken === 0 && !this.#throttled && free <= 0) this.#limiter?.request();
  }

  #yieldUntil(resumption: Promise<void> | undefined): void {
    if (!resumption || this.#isStarting || this.#isYielding) return;
    this.#isYielding = true;
    void resumption.then(() => {
      this.#isYielding = false;
      this.#startedInYield = undefined;
      this.pump();
    });
  }
}
