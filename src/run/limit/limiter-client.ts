import { AsyncResource } from 'node:async_hooks';
import pLimit, { type LimitFunction } from 'p-limit';
import type { TaskScope } from '../../collect/scope.js';
import { checkCount, invalidArgument } from '../../support/checks.js';
import { Roster } from '../../support/roster.js';
import { read } from '../../support/untrusted.js';
import { LimiterQueue, type SlotRequest } from './limiter-queue.js';
import { Slot } from './slot.js';

/** Returns the `concurrency` option if it is valid, and throws if not. */
export function checkConcurrency(concurrency: unknown = Infinity): number | LimitFunction {
  if (typeof concurrency !== 'function') return checkCount('concurrency', concurrency, 1);
  const counters = ['activeCount', 'pendingCount', 'concurrency'];
  if (counters.every((key) => typeof read(concurrency, key) === 'number')) return concurrency as LimitFunction;
  throw invalidArgument('concurrency', 'a number or a limiter from p-limit 6.1 or later', concurrency);
}

/**
 * One run's dealings with its limiter. A call to p-limit costs several times what a task does, so a slot passes
 * from one task to the next while nobody else waits for it. The group stands in each queue at most once, so the
 * users of a shared limiter take turns.
 */
export class LimiterClient {
  readonly #limit: LimitFunction;
  readonly #shared: boolean;
  readonly #enclosing: TaskScope | undefined;
  readonly #onChange: () => void;
  /** The group's open requests, by the limiter that was asked. */
  readonly #asked = new Map<LimitFunction, SlotRequest>();
  readonly #spare = new Roster<Slot>();
  /** These two are read only for a limiter of our own, whose slots are never lent. */
  #held = 0;
  #ownLimit: number;
  #lastReturn: Promise<void> | undefined;

  /** `onChange` is called when a limiter has answered a request. */
  constructor(concurrency: number | LimitFunction, enclosing: TaskScope | undefined, onChange: () => void) {
    this.#shared = typeof concurrency !== 'number';
    this.#limit = typeof concurrency === 'number' ? pLimit(concurrency) : concurrency;
    this.#ownLimit = this.#limit.concurrency;
    this.#enclosing = this.#shared ? enclosing : undefined;
    this.#onChange = onChange;
  }

  /** How many tasks could start now. */
  get free(): number {
    const loan = this.#loan();
    return this.#spare.size + vacancies(this.#limit) + (loan ? vacancies(loan) : 0);
  }

  /** A slot that is free now, if there is one. */
  take(): Slot | undefined {
    const spare = this.#spare.pop();
    if (spare) return spare;
    const loan = this.#loan();
    if (loan && vacancies(loan) > 0) return this.claim(loan);
    return !this.#asked.has(this.#limit) && vacancies(this.#limit) > 0 ? this.claim(this.#limit) : undefined;
  }

  /** A slot without the wait: one that is known to be vacant, or one for a task that is running already. */
  claim(source: LimitFunction = this.#limit): Slot {
    this.#held++;
    return new Slot(this.#limit, source);
  }

  /** Stands in line for a slot. A request that was handed on is not relied on once the loan is gone. */
  request(): void {
    const loan = this.#loan();
    if (loan) this.#ask(loan, loan);
    else if (this.#asked.get(this.#limit)?.leftWith) this.#leave(this.#limit, undefined);
    this.#ask(this.#limit, loan);
  }

  /** Whether a slot can go straight to the next task: it is not lent, not over the limit, and nobody else waits. */
  mayKeep(slot: Slot): boolean {
    if (!this.#shared) return this.#held <= this.#ownLimit;
    if (slot.isLent || this.#isExcess(slot)) return false;
    return slot.source.pendingCount <= (this.#asked.has(slot.source) ? 1 : 0);
  }

  /** Takes back the slot of a task that has ended. An abandoned task's slot is freed even if it is lent. */
  giveBack(slot: Slot, abandoned: boolean): void {
    if (this.mayKeep(slot)) this.#spare.add(slot);
    else if (abandoned || !slot.isLent) this.#release(slot);
    else slot.releaseAfterLoan();
  }

  /** Returns the spare slots, if others could use them. */
  rest(): void {
    if (!this.#shared) return;
    for (let slot = this.#spare.pop(); slot; slot = this.#spare.pop()) this.#release(slot);
  }

  /** Leaves the limiter. If others can see it, a promise says when its counts show that. */
  close(): Promise<void> | undefined {
    if (!this.#shared) return undefined;
    this.rest();
    for (const source of this.#asked.keys()) this.#leave(source, this.#loan());
    return this.#lastReturn?.then(() => LimiterQueue.of(this.#limit).settle());
  }

  /** Changes the limit, for every user of the limiter. */
  resize(concurrency: number): void {
    this.#limit.concurrency = this.#ownLimit = concurrency;
    for (const slot of this.#spare.list()) {
      this.#spare.delete(slot);
      this.giveBack(slot, false);
    }
  }

  #leave(source: LimitFunction, loan: LimitFunction | undefined): void {
    LimiterQueue.of(source).leave(this.#asked.get(source) as SlotRequest, loan);
    this.#asked.delete(source);
  }

  #ask(source: LimitFunction, loan: LimitFunction | undefined): void {
    if (this.#asked.has(source)) return;
    // The answer starts tasks, and those of a fan-out take their async context from it.
    const context = new AsyncResource('merror.Request');
    const onAnswer = (slot: Slot | undefined): void => {
      this.#asked.delete(source);
      if (slot) {
        this.#held++;
        if (this.#isExcess(slot)) this.#release(slot);
        else this.#spare.add(slot);
      }
      context.runInAsyncScope(this.#onChange);
    };
    this.#asked.set(source, LimiterQueue.of(source).join(this.#limit, loan, onAnswer));
  }

  #release(slot: Slot): void {
    this.#held--;
    slot.release();
    this.#lastReturn = slot.returned;
  }

  /** Whether the limit was lowered under this slot. p-limit counts a release late, so use our count where it is all. */
  #isExcess({ source }: Slot): boolean {
    return (this.#shared ? source.activeCount : this.#held) > source.concurrency;
  }

  /** The slot of the nearest enclosing task that holds one of the same limiter. Without it, nesting would deadlock. */
  #loan(): LimitFunction | undefined {
    for (let task = this.#enclosing; task; task = task.outer) {
      const loan = task.lend(this.#limit);
      if (loan) return loan;
    }
    return undefined;
  }
}

function vacancies(limit: LimitFunction): number {
  return Math.max(0, limit.concurrency - limit.activeCount - limit.pendingCount);
}
