import type { TaskAttempt } from '../../run/attempt.js';
import type { Outcome } from '../../run/outcome.js';
import { type Linked, Roster } from '../../support/roster.js';
import type { ResultSink } from './item-unit.js';

/** One item's position in the order, and its value once it has one. */
export interface BufferedResult extends Linked<BufferedResult> {
  isReady: boolean;
  value: unknown;
  /** In a strict stream: the item's latest attempt. */
  attempt?: TaskAttempt | undefined;
}

/** The values of a stream, from when their items are taken until they are handed over. Failures take no room. */
export class StreamBuffer implements ResultSink<unknown> {
  readonly givesValues = true;
  /** How many items were taken, and have not ended. */
  unfinished = 0;
  /** In the order in which they are handed over. */
  protected readonly results = new Roster<BufferedResult>();
  protected readonly onChange: () => void;
  readonly #capacity: number;
  readonly #ordered: boolean;
  #held = 0;

  constructor(capacity: number, { ordered }: { ordered: boolean }, onChange: () => void) {
    this.#capacity = capacity;
    this.#ordered = ordered;
    this.onChange = onChange;
  }

  get hasRoom(): boolean {
    return this.#held < this.#capacity;
  }

  get hasNext(): boolean {
    return this.results.first?.isReady === true;
  }

  taken(): BufferedResult | undefined {
    this.#held++;
    const result = this.#ordered ? this.#addResult() : undefined;
    this.unfinished++;
    if (this.unfinished === 1) this.onChange();
    return result;
  }

  ended(_index: number, outcome: Outcome, value: unknown, ticket: BufferedResult | undefined): void {
    const result = ticket ?? this.#addResult();
    this.unfinished--;
    if (outcome === 'succeeded') {
      result.isReady = true;
      result.value = value;
    } else {
      this.results.delete(result);
      this.#held--;
    }
    this.onChange();
  }

  /** Takes out the next value, which must be there. It still takes room until `free`. */
  next(): unknown {
    return this.results.shift().value;
  }

  /** Frees the room of values that the reader has now. Returns whether the run may have been waiting for that. */
  free(count: number): boolean {
    const wasFull = !this.hasRoom;
    this.#held -= count;
    return wasFull;
  }

  /** Called when the reader waits, and there is no next value. */
  starved?(): void;

  /** Whether the run has to go on although it has no task left. */
  holdsRunOpen?(): boolean;

  #addResult(): BufferedResult {
    const result = { previous: undefined, next: undefined, isReady: false, value: undefined };
    this.results.add(result);
    return result;
  }
}
