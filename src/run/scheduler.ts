import type { Abort } from '../errors/reasons.js';
import { checkConcurrency, checkOptional } from '../support/checks.js';
import { Pacer } from '../support/pacer.js';
import type { ReadyQueue } from '../support/ready-queue.js';
import { Attempt, type AttemptHost, type OnEnd } from './attempt.js';
import { type Backlog, MAX_WAITING, roomIn } from './backlogs/backlog.js';
import type { Gate, GateListener } from './gates/gate.js';
import { Limit } from './gates/limit.js';
import { Throttle } from './gates/throttle.js';
import type { GroupOptions } from './options.js';
import { NO_KEY, type Unit } from './unit.js';

/** What a scheduler needs of its run. */
export interface SchedulerHost extends AttemptHost {
  readonly cancellation: Abort | undefined;
  /** Hears that nothing is running or waiting. */
  idle(): void;
}

/** How many tasks start in one go. Quick ones then end before the next start, and die young. */
const BURST = 256;

/** The one loop of the engine: take a unit, pass the gates, run an attempt, release, and tell the unit. */
export class Scheduler implements GateListener {
  readonly limit: Limit;
  /** How many of the backlog's tasks are running. */
  running = 0;
  readonly #run: SchedulerHost;
  readonly #backlog: Backlog;
  readonly #gate: Gate;
  readonly #pacer = new Pacer();
  /** `busy` is inside the loop, where a task may call back in. `paused` is letting other work have a turn. */
  #state: 'idle' | 'busy' | 'paused' = 'idle';
  /** How many attempts exist whose units have not been told of their end. */
  #open = 0;
  #waiters: ReadyQueue | undefined;

  constructor(run: SchedulerHost, backlog: Backlog, { concurrency, throttle }: GroupOptions) {
    checkOptional('throttle', throttle, 'function');
    this.#run = run;
    this.#backlog = backlog;
    this.limit = new Limit(checkConcurrency(concurrency), run, this);
    this.#gate = throttle ? new Throttle(this.limit, throttle, this) : this.limit;
  }

  /** How many more tasks of a key could have a slot now, after those that wait. */
  room(key: unknown): number {
    return roomIn(this.#backlog, this.#gate.room, key);
  }

  /** Starts what can start, wakes who can go on, and tells the run if nothing is left. Call it after any change. */
  pump(): void {
    const run = this.#run;
    if (this.#state === 'idle') this.#startTasks();
    if (run.cancellation) {
      this.#backlog.clear();
      this.#gate.cancel?.(run.cancellation);
    }
    if (this.#state === 'busy') return;
    if (this.#open === 0 && this.#backlog.size === 0) run.idle();
    if (this.#waiters) this.#wake(this.#waiters);
    if (!this.#waiters?.woken) this.#gate.rest();
  }

  /** Adds a waiter, who is woken when a slot is free or there is no point in waiting for one. */
  ready(waiters: ReadyQueue): Promise<void> {
    const turn = (this.#waiters = waiters).add();
    this.#pauseUntil(this.#pacer.step());
    this.pump();
    return turn;
  }

  /** Runs a unit now, outside the gates and the counts. The end waits for it. */
  assist(unit: Unit, abort: Abort | undefined): void {
    const attempt = new Attempt(this.#run, unit);
    this.#open++;
    if (abort) attempt.abort(abort);
    attempt.start((_, outcome, value) => {
      unit.end(outcome, value);
      this.#open--;
      this.pump();
    }, Infinity);
  }

  /** Lets go of those who wait for a slot, stops the backlog's clocks, and leaves the limiter. */
  close(): Promise<void> | undefined {
    this.#waiters?.wake(Infinity);
    this.#backlog.clear();
    return this.limit.close();
  }

  admitted(attempt: Attempt, refusal?: { thrown: unknown }): void {
    const state = this.#state;
    this.#state = 'busy';
    if (refusal || attempt.unit.mayStart) this.#start(attempt, refusal);
    else this.turnedAway(attempt);
    this.#state = state;
    this.pump();
  }

  turnedAway(attempt: Attempt): void {
    this.#gate.release(attempt, false);
    attempt.unit.end('skipped');
    this.#open--;
  }

  #startTasks(): void {
    const run = this.#run;
    const backlog = this.#backlog;
    const gate = this.#gate;
    // Not those that are added meanwhile, or `const again = () => group.go(again)` would never let others have a turn.
    let quota = backlog.canPull ? BURST : Math.min(backlog.size, BURST);
    this.#state = 'busy';
    while (!run.cancellation) {
      const hasNext = backlog.hasNext();
      if (run.cancellation || !(hasNext || (backlog.canPull && backlog.size < MAX_WAITING))) break;
      if (quota === 0) {
        this.#state = 'idle';
        return this.#pauseUntil(this.#pacer.step() ?? Promise.resolve());
      }
      if (hasNext ? !gate.isOpen() : gate.intake <= 0) {
        gate.request();
        break;
      }
      if (hasNext) {
        quota--;
        this.#admit(backlog.take(run.errors));
      } else if (this.#pacer.step()) quota = 0;
      else backlog.pull?.();
    }
    this.#state = 'idle';
  }

  #admit(unit: Unit): void {
    if (!unit.mayStart) return unit.end('skipped');
    const attempt = new Attempt(this.#run, unit);
    this.#open++;
    if (this.#gate.admit(attempt)) this.#start(attempt);
  }

  #start(attempt: Attempt, refusal?: { thrown: unknown }): void {
    this.running++;
    attempt.start(this.#ended, attempt.unit.terms?.timeout ?? this.#run.policy.taskTimeout, refusal);
  }

  readonly #ended: OnEnd = (attempt, outcome, value, wasAbandoned) => {
    this.running--;
    const turn = this.#pacer.step();
    if (turn) this.#pauseUntil(turn);
    this.#gate.release(attempt, wasAbandoned);
    attempt.unit.end(outcome, value);
    this.#open--;
    this.pump();
  };

  #wake(waiters: ReadyQueue): void {
    if (this.#run.cancellation) return waiters.wake(Infinity);
    if (this.#state !== 'idle' || waiters.size === 0) return;
    waiters.wake(Math.min(this.room(NO_KEY), this.#gate.intake, MAX_WAITING - this.#backlog.size));
    if (waiters.woken === 0 && this.#gate.room <= 0) this.#gate.request();
  }

  #pauseUntil(resumption: Promise<void> | undefined): void {
    if (!resumption || this.#state !== 'idle') return;
    this.#state = 'paused';
    void resumption.then(() => {
      this.#state = 'idle';
      this.pump();
    });
  }
}
