import { AsyncResource } from 'node:async_hooks';
import { Reported } from '../../collect/reported.js';
import { Unread } from '../../collect/unread.js';
import { type Batch, merge, nest, sizeOf, unpack } from '../../errors/batch.js';
import type { Place } from '../../errors/entry.js';
import { markBeforeCancel } from '../blame.js';
import type { RunErrors } from '../run-errors.js';
import type { Origin } from '../outcome.js';

/** How many errors past `maxErrors` are held for `onError`, which should get only those of the attempt that counts. */
const SPARE_FOR_ON_ERROR = 1000;

interface Held {
  batch: Batch;
  readonly origin: Origin;
  /** The async context that it came in, which `onError` is called in. */
  readonly context: AsyncResource;
}

/** What one attempt has thrown and reported, until it is known whether that counts. It surfaces if the process exits. */
export class HeldErrors {
  readonly #place: Place;
  readonly #errors: RunErrors;
  readonly #unread: Unread;
  #held: Held[] = [];
  /** How many more entries of reports it may hold. The rest are only counted, in `dropped`. */
  #room: number;
  #dropped = 0;

  constructor(place: Place, errors: RunErrors) {
    this.#place = place;
    this.#errors = errors;
    // A message may show one more than `maxErrors`.
    this.#room = errors.maxErrors + (errors.isListenedTo ? SPARE_FOR_ON_ERROR : 1);
    this.#unread = new Unread(errors.label, 'group');
    this.#unread.ownedBy(this);
  }

  /** The attempt's timeout or throw, if that is among them. */
  get failure(): Batch | undefined {
    return this.#held.find(({ origin }) => origin === 'failure')?.batch;
  }

  add(batch: Batch, origin: Origin): void {
    if (this.#room <= 0 && origin === 'report') return this.#count(batch);
    this.#held.push({ batch, origin, context: new AsyncResource('merror.Report') });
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

  /** Says that `onRetry` has had them, so that they no longer surface if the process exits. */
  markRead(): void {
    this.#unread.clear();
  }

  /** Says that they came before the cancel which is about to bring them out. That decides which error is the `first`. */
  markBeforeCancel(): void {
    const [oldest] = this.#held;
    if (oldest) markBeforeCancel(oldest.batch);
  }

  /** Passes each to `record`, in the order and the async context in which it came, and lets go of them. */
  flush(record: (batch: Batch, origin: Origin) => void): void {
    const held = this.#held;
    const dropped = this.#dropped;
    this.discard();
    for (const { batch, origin, context } of held) context.runInAsyncScope(record, undefined, batch, origin);
    if (dropped > 0) record({ entries: [], dropped, wasHeard: this.#errors.isListenedTo }, 'report');
  }

  discard(): void {
    this.#held = [];
    this.#dropped = 0;
    this.#unread.close();
  }

  /** A report for which there is no room is only counted. So `onError` has to get it now, after those before it. */
  #count(batch: Batch): void {
    const isFirstDropped = this.#dropped === 0;
    this.#dropped += sizeOf(batch);
    if (!this.#errors.isListenedTo) return this.#unread.add({ entries: [], dropped: sizeOf(batch) });
    if (isFirstDropped) this.#passHeldToOnError();
    this.#errors.notify(nest(this.#place, batch));
  }

  #passHeldToOnError(): void {
    for (const held of this.#held) {
      const { entries, dropped, first } = held.batch;
      held.context.runInAsyncScope(() => this.#errors.notify(nest(this.#place, held.batch)));
      held.batch = { entries, dropped, first, wasHeard: true };
    }
  }
}
