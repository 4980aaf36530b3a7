import { isMultiError, type MultiErrorContent } from '../errors/entry.js';
import { membersOf, rawCauseOf, rawMembersOf } from '../errors/links.js';
import { classesOf, codeOf, isError, messageOf, nameOf, toError } from '../errors/normalize.js';
import type { Redactor } from '../support/redaction/redactor.js';
import { defineVisible, isObject, read } from '../support/untrusted.js';
import { type ErrorData, type ErrorReference, type Json, MAX_LEVELS, TAG } from './version-1.js';

/** A value, and the spot in the output where it goes. */
export interface Spot {
  readonly value: unknown;
  readonly holder: object;
  readonly key: string | number;
  readonly level: number;
  /** Whether only an error can stand here, so that it needs no tag. */
  readonly forError: boolean;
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
  readonly #memberLists = new Set<unknown>();
  readonly #spots: Spot[] = [];
  readonly #written = new Map<unknown, Spot>();
  readonly #ids = new Map<Spot, number>();
  /** Older releases skip `earlier`, so it is written last: nothing that they read may refer to what is in there. */
  readonly #postponed: (() => void)[] = [];
  #repeated = 0;

  constructor(encoding: Encoding<R>) {
    this.encoding = encoding;
  }

  /** The errors as data, in the same order. They may refer to each other. */
  encode(errors: readonly Error[]): (ErrorData | ErrorReference)[] {
    const roots = this.list(errors, 1, true);
    // The list grows while it is read.
    for (const [position, spot] of this.#spots.entries()) {
      defineVisible(spot.holder, spot.key, this.#encode(spot));
      if (position === this.#spots.length - 1) for (const write of this.#postponed.splice(0)) write();
    }
    for (const [{ value, holder, key }, id] of this.#ids) {
      const data = read(holder, key) as object;
      defineVisible(holder, key, isError(value) ? Object.assign(data, { id }) : { [TAG]: 'shared', id, value: data });
    }
    return roots as (ErrorData | ErrorReference)[];
  }

  protected put(holder: object, key: string | number, value: unknown, level: number, forError = false): void {
    // Holds the key's place in the order.
    defineVisible(holder, key, null);
    this.#spots.push({ value, holder, key, level, forError });
  }

  protected list(values: readonly unknown[], level: number, forError = false): Json[] {
    const list: Json[] = [];
    for (const [index, value] of values.entries()) this.put(list, index, value, level, forError);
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
    if (isError(cause)) this.put(data, 'cause', cause, level + 1, true);
    if (isMultiError(error)) this.#report(error, data, level + 1);
    else {
      const members = this.#membersOf(error);
      if (members) data.errors = this.list(members, level + 1, true) as ErrorData[];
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
      return spot.forError ? { name: 'Error', message } : message;
    }
    this.#written.set(identity, spot);
    return this.write(spot);
  }

  #membersOf(error: Error): Error[] | undefined {
    const list = rawMembersOf(error);
    const length = Number(read(list, 'length'));
    // The format repeats a list for each aggregate that shares it.
    if (this.#memberLists.has(list) && length > 0 && (this.#repeated += length) > MAX_REPEATED_MEMBERS)
      return undefined;
    this.#memberLists.add(list);
    // A SuppressedError needs both of its members.
    const max = Math.max(2, this.encoding.maxMembers);
    const members = membersOf(error, max);
    if (members && length > max) members.push(toError(`[cut: ${length - members.length} more errors]`));
    return members;
  }

  #report({ entries, label, dropped }: MultiErrorContent, data: ErrorData, below: number): void {
    const { maxMembers } = this.encoding;
    if (label !== undefined) data.label = this.text(label);
    data.dropped = dropped + Math.max(0, entries.length - maxMembers);
    data.entries = entries.slice(0, maxMembers).map((source) => {
      const { error, path: labels, index, meta, attempts, earlier, excessiveWait, retryCancelled } = source;
      const path = labels.map((each) => (typeof each === 'string' ? this.text(each) : each));
      const entry = {
        path,
        ...(index === undefined ? {} : { index }),
        ...(attempts === undefined ? {} : { attempts }),
        ...(excessiveWait === undefined ? {} : { retryAfter: excessiveWait }),
        ...(retryCancelled ? { retryCancelled } : {}),
      };
      this.put(entry, 'error', error, below, true);
      if (meta) this.addMeta?.(entry, meta, below);
      if (earlier) this.#postponed.push(() => defineVisible(entry, 'earlier', this.list(earlier, below, true)));
      return entry as NonNullable<ErrorData['entries']>[number];
    });
  }
}
