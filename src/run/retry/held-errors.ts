import { Reported } from '../../collect/reported.js';
import { Unread } from '../../collect/unread.js';
import { type Batch, merge, nest, sizeOf, unpack } from '../../errors/batch.js';
import type { Unit } from '../unit.js';

/** What one attempt has thrown and reported, until it is known whether that counts. It surfaces if the process exits. */
export class HeldErrors {
  readonly #unit: Unit;
  readonly #unread: Unread;
  #batches: Batch[] = [];
  #room: number;
  #dropped = 0;

  /** It keeps about `max` errors, and counts the rest. `label` is the run's. */
  constructor(unit: Unit, label: string | undefined, max: number) {
    this.#unit = unit;
    this.#room = max;
    this.#unread = new Unread(label, true);
    this.#unread.ownedBy(this);
  }

  add(batch: Batch): void {
    const kept = this.#room > 0 ? batch : { entries: [], dropped: sizeOf(batch) };
    if (this.#room > 0) this.#batches.push(batch);
    else this.#dropped += kept.dropped;
    this.#room -= batch.entries.length;
    this.#unread.add(nest(this.#unit.place, kept));
  }

  /** All but `thrown`, at the unit's place. */
  besides(thrown: Error): Batch {
    const known = new Reported(Infinity);
    known.add(unpack(thrown));
    return nest(this.#unit.place, known.subtractFrom(merge(this.peek())));
  }

  /** Says that somebody has heard of them. */
  markRead(): void {
    this.#unread.clear();
  }

  /** All of them, in the order and the batches in which they came. */
  peek(): Batch[] {
    return this.#dropped > 0 ? [...this.#batches, { entries: [], dropped: this.#dropped }] : this.#batches;
  }

  /** `peek`, and lets go of them. */
  take(): Batch[] {
    const batches = this.peek();
    this.#batches = [];
    this.#dropped = 0;
    this.#unread.close();
    return batches;
  }
}
