import type { Outcome } from '../run/task.js';
import { type Linked, Roster } from '../support/roster.js';
import type { Keeper } from './item-task.js';

/** One item's place in the order. */
interface Parcel extends Linked<Parcel> {
  isReady: boolean;
  value: unknown;
}

/** The values of a stream, from when their items are taken until they are handed over. Failures take no place. */
export class Outbox implements Keeper<unknown> {
  readonly #capacity: number;
  readonly #onChange: () => void;
  /** In the order in which they are handed over. */
  readonly #parcels = new Roster<Parcel>();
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
    return this.#parcels.first?.isReady === true;
  }

  taken(): Parcel | undefined {
    this.#held++;
    return this.#ordered ? this.#addParcel() : undefined;
  }

  keep(_index: number, outcome: Outcome, value: unknown, ticket: Parcel | undefined): void {
    const parcel = ticket ?? this.#addParcel();
    if (outcome === 'succeeded') {
      parcel.isReady = true;
      parcel.value = value;
    } else {
      this.#parcels.delete(parcel);
      this.#held--;
    }
    this.#onChange();
  }

  /** Takes out the next value, which must be there. Its place stays taken until `free`. */
  next(): unknown {
    const parcel = this.#parcels.first as Parcel;
    this.#parcels.delete(parcel);
    return parcel.value;
  }

  /** Frees the places of values that the reader has now. */
  free(count: number): void {
    this.#held -= count;
  }

  /** Gives up on the items that were skipped, which hold up those behind them. */
  forgetSkipped(): void {
    for (const parcel of this.#parcels.list()) if (!parcel.isReady) this.#parcels.delete(parcel);
  }

  #addParcel(): Parcel {
    const parcel = { previous: undefined, next: undefined, isReady: false, value: undefined };
    this.#parcels.add(parcel);
    return parcel;
  }
}
