import type { LimitFunction } from 'p-limit';
import { Slot } from './slot.js';

/** A place in a limiter's queue. */
export interface SlotRequest {
  /** Gets the slot, or `undefined` if the limiter threw the request out. Absent once the request is withdrawn. */
  onAnswer: ((slot: Slot | undefined) => void) | undefined;
  /** The loan that it was withdrawn under, if any. */
  leftWith?: LimitFunction | undefined;
}

const queues = new WeakMap<LimitFunction, LimiterQueue>();

/**
 * The library's requests in one limiter's queue. p-limit cannot take a request back, so a task that runs one nested
 * group after another would pile them up. Those groups therefore hand a withdrawn request on to each other.
 * Nobody else may have it: `clearQueue` drops requests without a word, and only they have a loan to fall back on.
 */
export class LimiterQueue {
  readonly #source: LimitFunction;
  /** Withdrawn requests, by the loan of the task that they were made in. */
  readonly #withdrawn = new WeakMap<LimitFunction, Set<SlotRequest>>();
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
  join(limit: LimitFunction, loan: LimitFunction | undefined, onAnswer: SlotRequest['onAnswer']): SlotRequest {
    const withdrawn = loan && this.#withdrawn.get(loan);
    const [unwanted] = withdrawn ?? [];
    if (unwanted && withdrawn?.delete(unwanted)) return Object.assign(unwanted, { onAnswer });

    const request: SlotRequest = { onAnswer };
    const slot: Slot = new Slot(limit, this.#source, (granted) => {
      if (request.onAnswer) return request.onAnswer(granted ? slot : undefined);
      if (request.leftWith) this.#withdrawn.get(request.leftWith)?.delete(request);
      slot.release();
      this.#passing = slot.returned;
    });
    return request;
  }

  /** Gives up a request that has no answer yet. */
  leave(request: SlotRequest, loan: LimitFunction | undefined): void {
    request.onAnswer = undefined;
    request.leftWith = loan;
    if (loan) this.#withdrawn.set(loan, (this.#withdrawn.get(loan) ?? new Set<SlotRequest>()).add(request));
  }

  /** Resolves when no withdrawn request is passing through the limiter. That takes only microtasks. */
  async settle(): Promise<void> {
    for (let passing = this.#passing; passing; passing = this.#passing) {
      await passing;
      if (this.#passing === passing) this.#passing = undefined;
    }
  }
}
