import type { LimitFunction } from 'p-limit';
import { Slot } from './slot.js';

const queues = new WeakMap<LimitFunction, LimiterQueue>();

/**
 * The library's requests in one limiter's queue. p-limit cannot take a request back, so a task that runs one nested
 * group after another would pile them up. Those groups therefore hand a withdrawn request on to each other.
 * Nobody else may have it: `clearQueue` drops requests without a word, and only they have a loan to fall back on.
 */
export class LimiterQueue {
  readonly #source: LimitFunction;
  /** Withdrawn requests, by the loan of the task that they were made in. */
  readonly #withdrawn = new WeakMap<LimitFunction, Set<Slot>>();
  /** Set while a withdrawn request is being granted and handed straight back. */
  #passing: Promise<void> | undefined;

  private constructor(source: LimitFunction) {
    this.#source = source;
  }

  /** The queue of a limiter. */
  static of(source: LimitFunction): LimiterQueue {
    const queue = queues.get(source) ?? new LimiterQueue(source);
    queues.set(source, queue);
    return queue;
  }

  /** Stands in line for a slot that counts against `limit`. `onAnswer` may be called in any async context. */
  join(limit: LimitFunction, loan: LimitFunction | undefined, onAnswer: Slot['onAnswer']): Slot {
    const withdrawn = loan && this.#withdrawn.get(loan);
    const [unwanted] = withdrawn ?? [];
    if (unwanted && withdrawn?.delete(unwanted)) return Object.assign(unwanted, { onAnswer });
    return new Slot(limit, this.#source, onAnswer);
  }

  /** Gives up a request that has no answer yet. */
  leave(slot: Slot, loan: LimitFunction | undefined): void {
    slot.leftWith = loan;
    if (loan) this.#withdrawn.set(loan, (this.#withdrawn.get(loan) ?? new Set<Slot>()).add(slot));
    slot.onAnswer = (): void => {
      if (loan) this.#withdrawn.get(loan)?.delete(slot);
      slot.release();
      this.#passing = slot.returned;
    };
  }

  /** Resolves when no withdrawn request is passing through the limiter. That takes only microtasks. */
  async settle(): Promise<void> {
    for (let passing = this.#passing; passing; passing = this.#passing) {
      await passing;
      if (this.#passing === passing) this.#passing = undefined;
    }
  }
}
