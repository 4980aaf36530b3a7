import pLimit, { type LimitFunction } from 'p-limit';
import type { Linked } from '../../support/roster.js';

/** One place in a p-limit limiter, held by a call that stays open until `release`. */
export class Slot implements Linked<Slot> {
  previous: Slot | undefined;
  next: Slot | undefined;
  /** The limiter that the place counts against. */
  readonly limit: LimitFunction;
  /** The limiter that was asked for it: `limit` itself, or the loan of an enclosing task. */
  readonly source: LimitFunction;
  /** Resolves when the source has taken the place back, or has thrown the request out. */
  readonly returned: Promise<void>;
  #released = false;
  #finishCall: (() => void) | undefined;
  #loan: LimitFunction | undefined;

  /** Asks `source` for a place. `onAnswer` learns whether it was granted, or cleared from the source's queue. */
  constructor(limit: LimitFunction, source: LimitFunction, onAnswer?: (granted: boolean) => void) {
    this.limit = limit;
    this.source = source;
    const call = source(() => {
      onAnswer?.(true);
      return this.#released ? undefined : new Promise<void>((resolve) => (this.#finishCall = resolve));
    });
    this.returned = onAnswer ? call.catch(() => onAnswer(false)) : call;
  }

  /** Whether a nested group is running a task in this place. */
  get isLent(): boolean {
    return this.#loan !== undefined && this.#loan.activeCount > 0;
  }

  /** The limiter through which the groups nested in this place's task take turns in it. */
  lend(): LimitFunction {
    this.#loan ??= pLimit(1);
    return this.#loan;
  }

  /** Gives the place back. */
  release(): void {
    this.#released = true;
    this.#finishCall?.();
  }

  /** Gives the place back once the nested tasks that are using it, or waiting for it, have had their turn. */
  releaseAfterLoan(): void {
    void this.lend()(() => this.release());
  }
}
