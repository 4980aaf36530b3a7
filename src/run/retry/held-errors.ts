import { AsyncResource } from 'node:async_hooks';
import { Reported } from '../../collect/reported.js';
import { Unread } from '../../collect/unread.js';
import { type Batch, merge, nest, sizeOf, unpack } from '../../errors/batch.js';
import type { Place } from '../../errors/entry.js';
import { markBeforeCancel } from '../ending.js';
import type { RunErrors } from '../run-errors.js';

/** How many errors past `maxErrors` are held for `onError`, which should hear only of the attempt that counts. */
const SPARE_FOR_ON_ERROR = 1000;

/** What one attempt has thrown and reported, until it is known whether that counts. It surfaces if the process exits. */
export class HeldErrors {
  readonly #place: Place;
  readonly #errors: RunErrors;
  readonly #unread: Unread;
  /** Each with the async context that it came in. */
  #held: { batch: Batch; readonly isFailure: boolean; readonly context: AsyncResource }[] = [];
  #room: number;
  #dropped = 0;

  constructor(place: Place, errors: RunErrors) {
    this.#place = place;
    this.#errors = errors;
    // A message may show one more than `maxErrors`.
    this.#room = errors.maxErrors + (errors.isListenedTo ? SPARE_FOR_ON_ERROR : 1);
    this.#unread = new Unread(errors.label, true);
    this.#unread.ownedBy(this);
  }

  add(batch: Batch, isFailure: boolean): void {
    if (this.#room <= 0 && !isFailure) return this.#count(batch);
    this.#held.push({ batch, isFailure, context: new AsyncResource('merror.Report') });
    this.#room -= batch.entries.length;
    this.#unread.add(nest(this.#place, batch));
  }

  /** All but `thrown`, at the unit's place. */
  besides(thrown: Error): Batch {
    const known = new Reported(Infinity);
    known.add(unpack(thrown));
    const all = merge([...this.#held.map(({ batch }) => batch), { entries: [], dropped: this.#dropped }]);
    return nest(this.#place, known.subtractFrom(all));
  }

  /** Says that somebody has heard of them. */
  markRead(): void {
    this.#unread.clear();
  }

  /** Gives each to `record`, in the order and the context in which it came, and lets go of them. */
  flush(record: (batch: Batch, isFailure: boolean) => void, isAfterCancel: boolean): void {
    const [held, dropped] = [this.#held, this.#dropped];
    this.discard();
    if (isAfterCancel && held[0]) markBeforeCancel(held[0].batch);
    for (const { batch, isFailure, context } of held) context.runInAsyncScope(record, undefined, batch, isFailure);
    if (dropped > 0) record({ entries: [], dropped, wasHeard: this.#errors.isListenedTo }, false);
  }

  discard(): void {
    this.#held = [];
    this.#dropped = 0;
    this.#unread.close();
  }

  /** A report for which there is no room is only counted, so `onError` has to hear of it now, after those before it. */
  #count(batch: Batch): void {
    const errors = this.#errors;
    const isFirst = this.#dropped === 0;
    this.#dropped += sizeOf(batch);
    if (!errors.isListenedTo) return this.#unread.add({ entries: [], dropped: sizeOf(batch) });
    for (const each of isFirst ? this.#held : []) {
      each.context.runInAsyncScope(() => errors.notify(nest(this.#place, each.batch)));
      each.batch = {
        entries: each.batch.entries,
        dropped: each.batch.dropped,
        first: each.batch.first,
        wasHeard: true,
      };
    }
    errors.notify(nest(this.#place, batch));
  }
}
