import pLimit, { type LimitFunction } from 'p-limit';
import type { Linked } from '../../support/roster.js';

/** One slot of a p-limit limiter, held by a call that stays open until `release`. */
export class Slot implements Linked<Slot> {
  previous: Slot | undefined;
  next: Slot | undefined;
  /** The limiter that the slot counts against. */
  readonly limit: LimitFunction;
  /** The limiter that was asked for it: `limit` itself, or the loan of an enclosing task. */
  readonly source: LimitFunction;
  /** Resolves when the source has taken the slot back, or has thrown the request out. */
  readonly returned: Promise<void>;
  /** While it is asked for: called with whether it was granted, or cleared from the source's queue. */
  onAnswer: ((isGranted: boolean) => void) | undefined;
  /** If the request for it was ever withdrawn: the loan that this happened under. */
  leftWith: LimitFunction | undefined;
  #released = false;
  #finishCall: (() => void) | undefined;
  #loan: LimitFunction | undefined;

  /** Asks `source` for a slot. Without `onAnswer`, one must be vacant. */
  constructor(limit: LimitFunction, source: LimitFunction, onAnswer?: Slot['onAnswer']) {
    this.limit = limit;
    this.source = source;
    this.onAnswer = onAnswer;
    const call = source(() => {
      this.#answer(true);
      if (this.#released) return undefined;
      return new Promise<void>((resolve) => {
        this.#finishCall = resolve;
      });
    });
    this.returned = onAnswer ? call.catch(() => this.#answer(false)) : call;
  }

  /** Whether a nested group is running a task in this slot. */
  get isLent(): boolean {
    return this.#loan !== undefined && this.#loan.activeCount > 0;
  }

  /** Whether the limit was lowered under it. */
  get isExcess(): boolean {
    return this.source.activeCount > this.source.concurrency;
  }

  /** The limiter through which the groups nested in this slot's task take turns in it. */
  lend(): LimitFunction {
    this.#loan ??= pLimit(1);
    return this.#loan;
  }

  /** Gives the slot back. */
  release(): void {
    this.#released = true;
    this.#finishCall?.();
  }

  /** Gives the slot back once the nested tasks that are using it, or waiting for it, have had their turn. */
  releaseAfterLoan(): void {
    void this.lend()(() => this.release());
  }

  #answer(isGranted: boolean): void {
    const { onAnswer } = this;
    this.onAnswer = undefined;
    onAnswer?.(isGranted);
  }
}
