import type { LimitFunction } from 'p-limit';
import type { Attempt, AttemptHost } from '../attempt.js';
import type { Gate, GateListener } from './gate.js';
import { LimiterClient } from './limiter-client.js';
import type { Slot } from './slot.js';

/** The `concurrency` option: an attempt holds a slot from here to its end. */
export class Limit implements Gate {
  readonly #run: AttemptHost;
  readonly #listener: GateListener;
  readonly #isShared: boolean;
  /** The limit, unless the limiter is shared. At the limit, asking that would only cost time. */
  #concurrency = Infinity;
  #admitted = 0;
  /** A limiter costs more than a small batch does, so one of our own is made only when a task has to wait. */
  #limiter: LimiterClient | undefined;
  /** A slot of that one, on its way from the task that has ended to the next. */
  #passing: Slot | undefined;

  constructor(concurrency: number | LimitFunction, run: AttemptHost, listener: GateListener) {
    this.#run = run;
    this.#listener = listener;
    this.#isShared = typeof concurrency !== 'number';
    if (typeof concurrency === 'number') this.#concurrency = concurrency;
    else this.#createLimiter(concurrency);
  }

  get concurrency(): number {
    return this.#limiter?.concurrency ?? this.#concurrency;
  }

  /** Running tasks go on, and count against the new limit. */
  set concurrency(concurrency: number) {
    if (!this.#isShared) this.#concurrency = concurrency;
    this.#limiter?.resize(concurrency);
  }

  get room(): number {
    return this.#isShared ? (this.#limiter?.free ?? 0) : this.#concurrency - this.#admitted;
  }

  get intake(): number {
    return this.room;
  }

  isOpen(): boolean {
    if (this.#admitted < this.#concurrency) return this.#passing !== undefined || (this.#limiter?.reserve() ?? true);
    if (!this.#limiter) this.#createLimiter(this.#concurrency);
    return false;
  }

  admit(attempt: Attempt): boolean {
    this.#admitted++;
    attempt.slot = this.#passing ?? this.#limiter?.take();
    this.#passing = undefined;
    return true;
  }

  release(attempt: Attempt, wasAbandoned: boolean): void {
    const { slot } = attempt;
    this.#admitted--;
    attempt.slot = undefined;
    if (!this.#isShared && !this.#passing) this.#passing = slot;
    else if (slot) this.#limiter?.giveBack(slot, wasAbandoned);
  }

  request(): void {
    if (this.#admitted < this.#concurrency) this.#limiter?.request();
  }

  rest(): void {
    if (this.#isShared) this.#limiter?.rest();
  }

  /** Leaves the limiter. If others can see it, a promise says when its counts show that. */
  close(): Promise<void> | undefined {
    const limiter = this.#limiter;
    this.#limiter = undefined;
    return limiter?.close();
  }

  #createLimiter(concurrency: number | LimitFunction): void {
    const limiter = new LimiterClient(concurrency, this.#run.anchor, () => this.#listener.pump());
    for (const attempt of this.#run.running.list()) if (!attempt.unit.terms?.isInternal) attempt.slot = limiter.claim();
    this.#limiter = limiter;
  }
}
