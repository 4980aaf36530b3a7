import type { LimitFunction } from 'p-limit';
import { Slot } from './slot.js';

/** A place in a limiter's queue. */
export interface SlotRequest {
  /** Gets the slot, or `undefined` if the limiter threw the request out. Absent once the request is withdrawn. */
  onAnswer: ((slot: Slot | undefined) => void) | undefined;
}

const lines = new WeakMap<LimitFunction, LimiterQueue>();

/**
 * The library's requests in one limiter's queue. p-limit cannot take a request back, so one that is withdrawn waits
 * for the next asker. Otherwise a task that runs one nested group after another would pile them up without end.
 */
export class LimiterQueue {
  readonly #source: LimitFunction;
  readonly #withdrawn = new Set<SlotRequest>();
  /** Set while a withdrawn request is being granted and handed straight back. */
  #passing: Promise<void> | undefined;

  private constructor(source: LimitFunction) {
    this.#source = source;
  }

  /** The line for a limiter. */
  static of(source: LimitFunction): LimiterQueue {
    const line = lines.get(source) ?? new LimiterQueue(source);
    lines.set(source, line);
    return line;
  }

  /** How many of the calls in a limiter's queue still want their turn. */
  static waitingAt(source: LimitFunction): number {
    const pending = source.pendingCount;
    const line = pending > 0 ? lines.get(source) : undefined;
    return line ? pending - line.#withdrawn.size : pending;
  }

  /** Stands in line for a slot that counts against `limit`. `onAnswer` may be called in any async context. */
  join(limit: LimitFunction, onAnswer: SlotRequest['onAnswer']): SlotRequest {
    const [unwanted] = this.#withdrawn;
    if (unwanted && this.#withdrawn.delete(unwanted)) return Object.assign(unwanted, { onAnswer });

    const request: SlotRequest = { onAnswer };
    const slot: Slot = new Slot(limit, this.#source, (granted) => {
      if (!this.#withdrawn.delete(request)) return request.onAnswer?.(granted ? slot : undefined);
      slot.release();
      this.#passing = slot.returned;
    });
    return request;
  }

  /** Gives up a request that has no answer yet. */
  leave(request: SlotRequest): void {
    request.onAnswer = undefined;
    this.#withdrawn.add(request);
  }

  /** Resolves when no withdrawn request is passing through the limiter. That takes only microtasks. */
  async settle(): Promise<void> {
    for (let passing = this.#passing; passing; passing = this.#passing) {
      await passing;
      if (this.#passing === passing) this.#passing = undefined;
    }
  }
}
