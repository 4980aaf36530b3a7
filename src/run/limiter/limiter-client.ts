import type { LimitFunction } from 'p-limit';
import { Roster } from '../../support/roster.js';
import type { RunCore } from '../run-core.js';
import { LimiterQueue } from './limiter-queue.js';
import { Slot } from './slot.js';

/**
 * One run's dealings with a limiter that it shares. A call to p-limit costs several times what a task does, so a slot
 * passes from one task to the next while nobody else waits for it. The run stands in each queue at most once, so the
 * limiter's users take turns.
 */
export class LimiterClient {
  readonly shared: LimitFunction;
  readonly #run: RunCore;
  /** The slots that the run has asked for, by the limiter that was asked: the shared one, or a loan. */
  readonly #asked = new Map<LimitFunction, Slot>();
  readonly #spare = new Roster<Slot>();
  #lastReturn: Promise<void> | undefined;

  constructor(shared: LimitFunction, run: RunCore) {
    this.shared = shared;
    this.#run = run;
  }

  /** How many tasks could start now. */
  get free(): number {
    const loan = this.#loan();
    return this.#spare.size + vacancies(this.shared) + (loan ? vacancies(loan) : 0);
  }

  /** Makes sure that there is a slot to `take`, if one is free now, and returns whether there is. */
  reserve(): boolean {
    if (this.#spare.size > 0) return true;
    const { shared } = this;
    const loan = this.#loan();
    if (loan && vacancies(loan) > 0) this.#spare.add(new Slot(shared, loan));
    else if (!this.#asked.has(shared) && vacancies(shared) > 0) this.#spare.add(new Slot(shared, shared));
    return this.#spare.size > 0;
  }

  /** Takes the slot that `reserve` has made sure of. */
  take(): Slot | undefined {
    return this.#spare.pop();
  }

  /** Queues for a slot. If the parent's slot is gone, queues afresh: `clearQueue` may have dropped a reused request. */
  request(): void {
    const loan = this.#loan();
    if (loan) this.#ask(loan, loan);
    else if (this.#asked.get(this.shared)?.leftWith) this.#leave(this.shared, undefined);
    this.#ask(this.shared, loan);
  }

  /** Takes back the slot of an attempt that is over. If a nested run is using it, that may finish first. */
  release(slot: Slot | undefined): void {
    if (slot?.isLent) slot.releaseAfterLoan();
    else this.releaseAtOnce(slot);
  }

  /** Takes back a slot even if it is lent, as that of an abandoned attempt may be for ever. */
  releaseAtOnce(slot: Slot | undefined): void {
    if (!slot) return;
    if (this.#mayKeep(slot)) this.#spare.add(slot);
    else this.#return(slot);
  }

  releaseSpareSlots(): void {
    for (let slot = this.#spare.pop(); slot; slot = this.#spare.pop()) this.#return(slot);
  }

  /** Leaves the limiter. A promise says when its counts show that. */
  close(): Promise<void> | undefined {
    this.releaseSpareSlots();
    for (const source of this.#asked.keys()) this.#leave(source, this.#loan());
    return this.#lastReturn?.then(() => LimiterQueue.of(this.shared).settle());
  }

  /** Changes the limit, for every user of the limiter. */
  resize(concurrency: number): void {
    this.shared.concurrency = concurrency;
    for (const slot of this.#spare.list()) {
      this.#spare.delete(slot);
      this.release(slot);
    }
  }

  /** Whether a slot can go straight to the next task: it is not lent, not over the limit, and nobody else waits. */
  #mayKeep(slot: Slot): boolean {
    return !slot.isLent && !slot.isExcess && slot.source.pendingCount <= (this.#asked.has(slot.source) ? 1 : 0);
  }

  #leave(source: LimitFunction, loan: LimitFunction | undefined): void {
    const request = this.#asked.get(source);
    if (request) LimiterQueue.of(source).leave(request, loan);
    this.#asked.delete(source);
  }

  #ask(source: LimitFunction, loan: LimitFunction | undefined): void {
    if (this.#asked.has(source)) return;
    const slot = LimiterQueue.of(source).join(this.shared, loan, (isGranted) => {
      this.#asked.delete(source);
      if (isGranted && slot.isExcess) this.#return(slot);
      else if (isGranted) this.#spare.add(slot);
      this.#run.pump();
    });
    this.#asked.set(source, slot);
  }

  #return(slot: Slot): void {
    slot.release();
    this.#lastReturn = slot.returned;
  }

  #loan(): LimitFunction | undefined {
    return this.#run.node.loan(this.shared);
  }
}

function vacancies(limit: LimitFunction): number {
  return Math.max(0, limit.concurrency - limit.activeCount - limit.pendingCount);
}
