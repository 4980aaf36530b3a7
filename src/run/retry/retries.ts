import { Queue } from '../../support/queue.js';
import { after } from '../../support/time.js';
import { type Backlog, roomIn } from '../backlogs/backlog.js';
import type { RunCore } from '../node.js';
import type { RetryOptions } from '../options.js';
import type { RunErrors } from '../run-errors.js';
import type { Unit } from '../unit.js';
import { RetryPolicy } from './retry-policy.js';
import { type TryHost, TryUnit } from './try-unit.js';

/** What a `Retry-After` holds back. Pauses that overlap end with the last of their clocks. */
interface Pause {
  readonly clocks: Set<(() => void) | undefined>;
  readonly parked: TryUnit[];
}

/** While this many times the limit wait to be retried, the server is likely down, and no new task starts. */
const WAITING_PER_SLOT = 8;

/** The `retry` option: a layer that keeps failed tasks until their time comes, and then gives them out first. */
export class Retries implements Backlog, TryHost {
  readonly run: RunCore;
  readonly policy: RetryPolicy;
  readonly holding = new Set<TryUnit>();
  readonly #inner: Backlog;
  readonly #hasKeys: boolean;
  /** Those in their back-off, with what stops the clock of each. */
  readonly #waiting = new Map<TryUnit, (() => void) | undefined>();
  readonly #due = new Queue<TryUnit>();
  /** By key. Without keys, there is one for the whole run. */
  readonly #pauses = new Map<unknown, Pause>();
  #parked = 0;

  /** Checks the options. */
  constructor(inner: Backlog, run: RunCore, options: RetryOptions, hasKeys: boolean) {
    this.policy = new RetryPolicy(options, run.errors);
    this.run = run;
    this.#inner = inner;
    this.#hasKeys = hasKeys;
  }

  get size(): number {
    return this.#inner.size + this.#waiting.size + this.#due.size + this.#parked;
  }

  get stats(): Backlog['stats'] {
    return this.#inner.stats;
  }

  get canPull(): boolean | undefined {
    return this.#takesNew && this.#inner.canPull;
  }

  room(slots: number, key: unknown): number {
    return this.#takesNew && !this.#pauses.has(key) ? roomIn(this.#inner, slots - this.#due.size, key) : 0;
  }

  hasNext(): boolean {
    return this.#due.size > 0 || (this.#takesNew && this.#inner.hasNext());
  }

  take(errors: RunErrors): Unit {
    return this.#due.size > 0 ? this.#due.shift() : new TryUnit(this.#inner.take(errors), this);
  }

  pull(): void {
    this.#inner.pull?.();
  }

  clear(): void {
    for (const unit of this.holding) unit.context.runInAsyncScope(() => unit.count());
    for (const key of this.#pauses.keys()) this.#resume(key);
    for (const unit of this.#waiting.keys()) this.#endWait(unit);
    while (this.#due.size > 0) this.#due.shift().end('skipped');
    this.#inner.clear();
  }

  isPaused(unit: Unit): boolean {
    return this.#pauses.size > 0 && this.#pauses.has(this.#keyOf(unit));
  }

  pause(unit: Unit, ms: number): void {
    const key = this.#keyOf(unit);
    const pause: Pause = this.#pauses.get(key) ?? { clocks: new Set(), parked: [] };
    this.#pauses.set(key, pause);
    const stopClock = after(ms, () => {
      pause.clocks.delete(stopClock);
      if (pause.clocks.size === 0) this.#resume(key);
      this.run.pump();
    });
    pause.clocks.add(stopClock);
  }

  hold(unit: TryUnit, ms?: number): void {
    if (ms === undefined) {
      this.#parked++;
      return void this.#pauses.get(this.#keyOf(unit))?.parked.push(unit);
    }
    const stopClock = after(ms, () => {
      this.#endWait(unit);
      this.run.pump();
    });
    this.#waiting.set(unit, stopClock);
  }

  /** With keys, a server that is down holds back only its own tasks, since each keeps its key's place. */
  get #takesNew(): boolean {
    if (this.#hasKeys) return true;
    const waiting = this.#waiting.size;
    return this.#pauses.size === 0 && (waiting === 0 || waiting < WAITING_PER_SLOT * this.run.concurrency);
  }

  #keyOf(unit: Unit): unknown {
    return this.#hasKeys ? unit.key : undefined;
  }

  #endWait(unit: TryUnit): void {
    this.#waiting.get(unit)?.();
    this.#waiting.delete(unit);
    this.#due.push(unit);
  }

  #resume(key: unknown): void {
    const { clocks, parked } = this.#pauses.get(key) as Pause;
    this.#pauses.delete(key);
    for (const stopClock of clocks) stopClock?.();
    for (const unit of parked) this.#due.push(unit);
    this.#parked -= parked.length;
  }
}
