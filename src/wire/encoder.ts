import { type Entry, isMultiError, type MultiErrorContent } from '../errors/entry.js';
import { membersOf, rawCauseOf, rawMembersOf } from '../errors/links.js';
import { classesOf, codeOf, isError, messageOf, nameOf, toError } from '../errors/normalize.js';
import type { Redactor } from '../support/redaction/redactor.js';
import { defineVisible, isObject, read } from '../support/untrusted.js';
import { type EntryData, type ErrorData, type ErrorReference, type Json, MAX_LEVELS, TAG } from './version-1.js';

/** A value, and the spot in the output where it goes. */
export interface Spot {
  readonly value: unknown;
  readonly holder: object;
  readonly key: string | number;
  readonly level: number;
  /** Where only an error can stand, as in `cause`, an error needs no tag. */
  readonly accepts: 'error' | 'any value';
}

/** What an encoder writes. */
export interface Encoding<R extends Redactor = Redactor> {
  readonly redactor: R;
  /** How many members of each aggregate. A MultiError counts the rest as dropped. */
  readonly maxMembers: number;
  /** How many characters of each text. */
  readonly maxText: number;
}

const MAX_REPEATED_MEMBERS = 10_000;

/**
 * Writes errors as one document, without their details. It goes breadth first, so that what is shared is written in
 * full where it lies shallowest, and is not lost to the limit on depth because it was first met deep down.
 */
export class Encoder<R extends Redactor = Redactor> {
  protected readonly encoding: Encoding<R>;
  /** The `errors` arrays that were written. */
  readonly #memberLists = new Set<unknown>();
  /** All that is to be written, in order. */
  readonly #spots: Spot[] = [];
  /** Where each value was written in full. */
  readonly #written = new Map<unknown, Spot>();
  /** The ids of the spots that a reference points to. */
  readonly #ids = new Map<Spot, number>();
  /** Older releases skip `earlier`, so it is written last: nothing that they read may refer to what is in there. */
  readonly #postponed: (() => void)[] = [];
  #repeatedMembers = 0;

  constructor(encoding: Encoding<R>) {
    this.encoding = encoding;
  }

  /** The errors as data, in the same order. They may refer to each other. */
  encode(errors: readonly Error[]): (ErrorData | ErrorReference)[] {
    const roots = this.#errorList(errors, 1);
    // The list grows while it is read.
    for (const [position, spot] of this.#spots.entries()) {
      defineVisible(spot.holder, spot.key, this.#encode(spot));
      if (position === this.#spots.length - 1) this.#writePostponed();
    }
    this.#addIds();
    return roots;
  }

  /** Has a value written to `holder[key]`, once all that lies shallower is written. */
  protected put(holder: object, key: string | number, value: unknown, level: number): void {
    this.#reserve({ value, holder, key, level, accepts: 'any value' });
  }

  /** A list to which the values will be written. */
  protected list(values: readonly unknown[], level: number): Json[] {
    const list: Json[] = [];
    for (const [index, value] of values.entries()) this.put(list, index, value, level);
    return list;
  }

  protected text(text: string): string {
    return this.encoding.redactor.excerpt(text, this.encoding.maxText);
  }

  /** What a value is known by, if it is large enough to be written once. */
  protected identityOf(value: unknown): unknown {
    return value;
  }

  /** Writes a value that has not been met before. */
  protected write({ value, level }: Spot): Json {
    const error = value as Error;
    const data: ErrorData = { name: this.text(nameOf(error)), message: this.text(messageOf(error)) };
    this.addFields(error, data);
    const classes = classesOf(error);
    if (classes.length > 0) data.classes = classes;
    const cause = rawCauseOf(error);
    if (isError(cause)) this.#putError(data, 'cause', cause, level + 1);
    if (isMultiError(error)) {
      this.#addContent(error, data, level + 1);
    } else {
      const members = this.#membersOf(error);
      if (members) data.errors = this.#errorList(members, level + 1);
    }
    return data;
  }

  /** Adds what comes after an error's name and message. */
  protected addFields(error: Error, data: ErrorData): void {
    const code = codeOf(error);
    // Adding 0 turns -0, which JSON cannot hold, into 0.
    if (code !== undefined) data.code = typeof code === 'number' ? code + 0 : this.text(code);
  }

  protected addMeta?(entry: object, meta: object, level: number): void;

  #putError(holder: object, key: string | number, error: Error, level: number): void {
    this.#reserve({ value: error, holder, key, level, accepts: 'error' });
  }

  #errorList(errors: readonly Error[], level: number): (ErrorData | ErrorReference)[] {
    const list: (ErrorData | ErrorReference)[] = [];
    for (const [index, error] of errors.entries()) this.#putError(list, index, error, level);
    return list;
  }

  #reserve(spot: Spot): void {
    // The key is made now, so that the keys keep their order.
    defineVisible(spot.holder, spot.key, null);
    this.#spots.push(spot);
  }

  #writePostponed(): void {
    for (const write of this.#postponed.splice(0)) write();
  }

  /** Gives its id to each value that a reference points to. */
  #addIds(): void {
    for (const [{ value, holder, key }, id] of this.#ids) {
      const data = read(holder, key) as object;
      defineVisible(holder, key, isError(value) ? Object.assign(data, { id }) : { [TAG]: 'shared', id, value: data });
    }
  }

  #encode(spot: Spot): Json {
    const identity = this.identityOf(spot.value);
    if (identity === undefined) return this.write(spot);
    const first = this.#written.get(identity);
    if (first) {
      const id = this.#ids.get(first) ?? this.#ids.size;
      this.#ids.set(first, id);
      return { [TAG]: 'ref', id };
    }
    if (spot.level > MAX_LEVELS && isObject(spot.value)) {
      const message = `[cut: nested more than ${MAX_LEVELS} levels deep]`;
      return spot.accepts === 'error' ? { name: 'Error', message } : message;
    }
    this.#written.set(identity, spot);
    return this.write(spot);
  }

  #membersOf(error: Error): Error[] | undefined {
    const list = rawMembersOf(error);
    const length = Number(read(list, 'length'));
    // The format repeats a list for each aggregate that shares it.
    if (this.#memberLists.has(list) && length > 0) {
      this.#repeatedMembers += length;
      if (this.#repeatedMembers > MAX_REPEATED_MEMBERS) return undefined;
    }
    this.#memberLists.add(list);
    // A SuppressedError needs both of its members.
    const max = Math.max(2, this.encoding.maxMembers);
    const members = membersOf(error, max);
    if (members && length > max) members.push(toError(`[cut: ${length - members.length} more errors]`));
    return members;
  }

  #addContent({ entries, label, dropped }: MultiErrorContent, data: ErrorData, level: number): void {
    const { maxMembers } = this.encoding;
    if (label !== undefined) data.label = this.text(label);
    data.dropped = dropped + Math.max(0, entries.length - maxMembers);
    data.entries = entries.slice(0, maxMembers).map((entry) => this.#entry(entry, level));
  }

  #entry(entry: Entry, level: number): EntryData {
    const { error, path, index, meta, attempts, earlier, excessiveWait, retryCancelled } = entry;
    const data: Omit<EntryData, 'error'> = {
      path: path.map((label) => (typeof label === 'string' ? this.text(label) : label)),
    };
    if (index !== undefined) data.index = index;
    if (attempts !== undefined) data.attempts = attempts;
    if (excessiveWait !== undefined) data.retryAfter = excessiveWait;
    if (retryCancelled) data.retryCancelled = retryCancelled;
    this.#putError(data, 'error', error, level);
    if (meta) this.addMeta?.(data, meta, level);
    if (earlier) this.#postponed.push(() => defineVisible(data, 'earlier', this.#errorList(earlier, level)));
    // Its error is written when that spot's turn comes.
    return data as EntryData;
  }
}
