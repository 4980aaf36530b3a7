import { type Batch, nest, unpack } from '../../errors/batch.js';
import { areAlike, withEarlier } from '../../errors/earlier.js';
import { createEntry, type Entry, placeWith } from '../../errors/entry.js';
import { originalOf } from '../../errors/normalize.js';
import type { RunErrors } from '../run-errors.js';
import type { Origin } from '../outcome.js';
import type { Unit } from '../unit.js';
import type { Note } from './decide.js';
import type { History } from './history.js';

/**
 * Records the errors of the attempt that counts. Each entry gets the number of attempts. Those of the failure also get
 * the earlier failures, and a note on why no attempt followed.
 *
 * After `addToContext(error); throw error;` the failure is recorded as a report, maybe before anybody knows that the task
 * is going to fail. So this remembers where the run keeps each report, to amend it then.
 */
export class FinalErrors {
  readonly #unit: Unit;
  readonly #collector: RunErrors;
  readonly #attempts: number;
  readonly #history: History | undefined;
  #note: Note | undefined;
  /** What the failure with that note consists of. */
  #noted: Set<unknown> | undefined;
  #hasRecordedFailure = false;
  /** It is gone once the task has ended. */
  #reports: { readonly position: number; readonly error: Error }[] | undefined = [];

  constructor(unit: Unit, collector: RunErrors, attempts: number, history: History | undefined) {
    this.#unit = unit;
    this.#collector = collector;
    this.#attempts = attempts;
    this.#history = history;
  }

  /** Says why no attempt follows this failure. Call it before the failure is recorded. */
  explain(failure: Error, note: Note): void {
    this.#note = note;
    this.#noted = new Set(unpack(failure).entries.map(({ error }) => originalOf(error)));
  }

  record(batch: Batch, origin: Origin): boolean {
    const numbered = this.#attempts > 1 ? nest({ path: [], attempts: this.#attempts }, batch) : batch;
    return origin === 'failure' ? this.#recordFailure(numbered) : this.#recordReport(numbered);
  }

  /** Called when the task has failed, to amend the reports that turned out to be its failure. */
  amendReports(failure: Error): void {
    const reports = this.#reports ?? [];
    for (const { position, error } of reports) this.#collector.amend(position, error, (entry) => this.#withNote(entry));
    if (this.#hasRecordedFailure || reports.length === 0) return;

    const [thrown] = unpack(failure).entries;
    const report = thrown && reports.findLast(({ error }) => areAlike(error, thrown.error));
    if (!report) return;
    this.#collector.amend(report.position, report.error, (entry) => {
      return this.#withEarlier({ entries: [entry], dropped: 0 }).entries[0] ?? entry;
    });
  }

  /** Lets go of the errors, when the task has ended. A late report can still be recorded. */
  close(): void {
    this.#reports = undefined;
    this.#noted = undefined;
  }

  #recordFailure(batch: Batch): boolean {
    const noted = this.#note ? nest({ path: [], ...this.#note }, batch) : batch;
    const whole = this.#hasRecordedFailure ? noted : this.#withEarlier(noted);
    this.#hasRecordedFailure = true;
    return this.#unit.record(whole, 'failure');
  }

  #recordReport(batch: Batch): boolean {
    const { dropped, first, wasHeard } = batch;
    const entries = batch.entries.map((entry) => this.#withNote(entry));
    for (const [offset, { error }] of entries.entries()) {
      const position = this.#collector.keptCount + offset;
      if (position < this.#collector.maxErrors) this.#reports?.push({ position, error });
    }
    return this.#unit.record({ entries, dropped, first, wasHeard }, 'report');
  }

  #withNote(entry: Entry): Entry {
    if (!this.#note || !this.#noted?.has(originalOf(entry.error))) return entry;
    return createEntry(entry.error, placeWith(entry, this.#note));
  }

  #withEarlier(batch: Batch): Batch {
    return this.#history && this.#attempts > 1 ? withEarlier(batch, this.#history.failures) : batch;
  }
}
