import type { Outcome } from '../../run/unit.js';
import { type Linked, Roster } from '../../support/roster.js';
import type { ResultSink } from './item-unit.js';

/** One item's place in the order. */
interface BufferedResult extends Linked<BufferedResult> {
  isReady: boolean;
  value: unknown;
}

/** The values of a stream, from when their items are taken until they are handed over. Failures take no place. */
export class StreamBuffer implements ResultSink<unknown> {
  readonly #capacity: number;
  readonly #onChange: () => void;
  /** In the order in which they are handed over. */
  readonly #results = new Roster<BufferedResult>();
  readonly #ordered: boolean;
  #held = 0;

  constructor(capacity: number, ordered: boolean, onChange: () => void) {
    this.#capacity = capacity;
    this.#ordered = ordered;
    this.#onChange = onChange;
  }

  get hasRoom(): boolean {
    return this.#held < this.#capacity;
  }

  get hasNext(): boolean {
    return this.#results.first?.isReady === true;
  }

  taken(): BufferedResult | undefined {
    this.#held++;
    return this.#ordered ? this.#addResult() : undefined;
  }

  ended(_index: number, outcome: Outcome, value: unknown, entry: BufferedResult | undefined): void {
    const result = entry ?? this.#addResult();
    if (outcome === 'succeeded') {
      result.isReady = true;
      result.value = value;
    } else {
      this.#results.delete(result);
      this.#held--;
    }
    this.#onChange();
  }

  /** Takes out the next value, which must be there. Its place stays taken until `free`. */
  next(): unknown {
    const result = this.#results.first as BufferedResult;
    this.#results.delete(result);
    return result.value;
  }

  /** Frees the places of values that the reader has now. */
  free(count: number): void {
    this.#held -= count;
  }

  #addResult(): BufferedResult {
    const result = { previous: undefined, next: undefined, isReady: false, value: undefined };
    this.#results.add(result);
    return result;
  }
}
