import type { LimitFunction } from 'p-limit';
import type { Attempt, AttemptHost } from '../attempt.js';
import type { Gate, GateListener } from './gate.js';
import { LimiterClient } from './limiter-client.js';

/** The `concurrency` option: an attempt holds a slot from here to its end. */
export class Limit implements Gate {
  readonly #run: AttemptHost;
  readonly #listener: GateListener;
  /** The limit, until there is a limiter to keep it. */
  #concurrency = Infinity;
  #admitted = 0;
  /** A limiter costs more than a small batch does, so one of our own is made only when a task has to wait. */
  #limiter: LimiterClient | undefined;

  constructor(concurrency: number | LimitFunction, run: AttemptHost, listener: GateListener) {
    this.#run = run;
    this.#listener = listener;
    if (typeof concurrency === 'number') this.#concurrency = concurrency;
    else this.#createLimiter(concurrency);
  }

  get concurrency(): number {
    return this.#limiter?.concurrency ?? this.#concurrency;
  }

  /** Running tasks go on, and count against the new limit. */
  set concurrency(concurrency: number) {
    this.#concurrency = concurrency;
    this.#limiter?.resize(concurrency);
  }

  get room(): number {
    return this.#limiter ? this.#limiter.free : this.#concurrency - this.#admitted;
  }

  get intake(): number {
    return this.room;
  }

  isOpen(): boolean {
    if (!this.#limiter && this.#admitted >= this.#concurrency) this.#createLimiter(this.#concurrency);
    return this.#limiter?.reserve() ?? true;
  }

  admit(attempt: Attempt): boolean {
    this.#admitted++;
    attempt.slot = this.#limiter?.take();
    return true;
  }

  release(attempt: Attempt, wasAbandoned: boolean): void {
    const { slot } = attempt;
    this.#admitted--;
    attempt.slot = undefined;
    if (slot) this.#limiter?.giveBack(slot, wasAbandoned);
  }

  request(): void {
    this.#limiter?.request();
  }

  rest(): void {
    this.#limiter?.rest();
  }

  /** Leaves the limiter. If others can see it, a promise says when its counts show that. */
  close(): Promise<void> | undefined {
    const limiter = this.#limiter;
    this.#limiter = undefined;
    return limiter?.close();
  }

  #createLimiter(concurrency: number | LimitFunction): void {
    const limiter = new LimiterClient(concurrency, this.#run.anchor.task, () => this.#listener.pump());
    for (const attempt of this.#run.running.list()) if (!attempt.unit.terms?.isInternal) attempt.slot = limiter.claim();
    this.#limiter = limiter;
  }
}
