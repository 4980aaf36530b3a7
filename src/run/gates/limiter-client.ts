import pLimit, { type LimitFunction } from 'p-limit';
import { Roster } from '../../support/roster.js';
import type { Anchor } from '../anchor.js';
import { LimiterQueue, type SlotRequest } from './limiter-queue.js';
import { Slot } from './slot.js';

/**
 * One run's dealings with its limiter. A call to p-limit costs several times what a task does, so a slot passes
 * from one task to the next while nobody else waits for it. The group stands in each queue at most once, so the
 * users of a shared limiter take turns.
 */
export class LimiterClient {
  readonly #limit: LimitFunction;
  readonly #shared: boolean;
  readonly #anchor: Anchor;
  readonly #onChange: () => void;
  /** The group's open requests, by the limiter that was asked. */
  readonly #asked = new Map<LimitFunction, SlotRequest>();
  readonly #spare = new Roster<Slot>();
  /** These two are read only for a limiter of our own, whose slots are never lent. */
  #held = 0;
  #ownLimit: number;
  #lastReturn: Promise<void> | undefined;

  /** `onChange` is called when a limiter has answered a request. */
  constructor(concurrency: number | LimitFunction, anchor: Anchor, onChange: () => void) {
    this.#shared = typeof concurrency !== 'number';
    this.#limit = typeof concurrency === 'number' ? pLimit(concurrency) : concurrency;
    this.#ownLimit = this.#limit.concurrency;
    this.#anchor = anchor;
    this.#onChange = onChange;
  }

  /** How many tasks could start now. */
  get free(): number {
    const loan = this.#loan();
    return this.#spare.size + vacancies(this.#limit) + (loan ? vacancies(loan) : 0);
  }

  get concurrency(): number {
    return this.#limit.concurrency;
  }

  /** Makes sure that there is a slot to `take`, if one is free now, and returns whether there is. */
  reserve(): boolean {
    if (this.#spare.size > 0) return true;
    const loan = this.#loan();
    if (loan && vacancies(loan) > 0) this.#spare.add(this.claim(loan));
    else if (!this.#asked.has(this.#limit) && vacancies(this.#limit) > 0) this.#spare.add(this.claim());
    return this.#spare.size > 0;
  }

  take(): Slot | undefined {
    return this.#spare.pop();
  }

  /** A slot without the wait: one that is known to be vacant, or one for a task that is running already. */
  claim(source: LimitFunction = this.#limit): Slot {
    this.#held++;
    return new Slot(this.#limit, source);
  }

  /** Queues for a slot. If the parent's slot is gone, queues afresh: `clearQueue` may have dropped a reused request. */
  request(): void {
    const loan = this.#loan();
    if (loan) this.#ask(loan, loan);
    else if (this.#asked.get(this.#limit)?.leftWith) this.#leave(this.#limit, undefined);
    this.#ask(this.#limit, loan);
  }

  /** Takes back the slot of a task that has ended. An abandoned task's slot is freed even if it is lent. */
  giveBack(slot: Slot, abandoned: boolean): void {
    if (this.#mayKeep(slot)) this.#spare.add(slot);
    else if (abandoned || !slot.isLent) this.#release(slot);
    else slot.releaseAfterLoan();
  }

  /** Returns the spare slots, so that others can use them. */
  rest(): void {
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

  /** Whether a slot can go straight to the next task: it is not lent, not over the limit, and nobody else waits. */
  #mayKeep(slot: Slot): boolean {
    if (!this.#shared) return this.#held <= this.#ownLimit;
    if (slot.isLent || this.#isExcess(slot)) return false;
    return slot.source.pendingCount <= (this.#asked.has(slot.source) ? 1 : 0);
  }

  #leave(source: LimitFunction, loan: LimitFunction | undefined): void {
    LimiterQueue.of(source).leave(this.#asked.get(source) as SlotRequest, loan);
    this.#asked.delete(source);
  }

  #ask(source: LimitFunction, loan: LimitFunction | undefined): void {
    if (this.#asked.has(source)) return;
    const onAnswer = (slot: Slot | undefined): void => {
      this.#asked.delete(source);
      if (slot) {
        this.#held++;
        if (this.#isExcess(slot)) this.#release(slot);
        else this.#spare.add(slot);
      }
      this.#onChange();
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

  #loan(): LimitFunction | undefined {
    return this.#shared ? this.#anchor.loan(this.#limit) : undefined;
  }
}

function vacancies(limit: LimitFunction): number {
  return Math.max(0, limit.concurrency - limit.activeCount - limit.pendingCount);
}
