import { Buffer } from 'node:buffer';
import { BRAND, createEntry, type MultiErrorContent, type Place } from '../errors/entry.js';
import { messageOf, toError } from '../errors/normalize.js';
import { coded } from '../support/options/checks.js';
import { oneLine, preview } from '../support/text.js';
import { defineHidden, defineVisible, read } from '../support/untrusted.js';
import { defineFields, type ErrorFields, fieldsOf, propertiesOf } from './error-fields.js';
import {
  A_COUNT,
  A_LABEL,
  A_MARK,
  A_STRING,
  AN_ARRAY,
  AN_ERROR,
  AN_OBJECT,
  type Data,
  expect,
  listOf,
  optional,
} from './expect.js';
import { type ErrorClasses, revive } from './revive.js';
import { MAX_LEVELS, TAG } from './version-1.js';

type Assign<T> = (value: T) => void;

/** An error for each of the roots. */
export type ErrorsFor<Roots extends readonly unknown[]> = { -readonly [K in keyof Roots]: Error };

/** Makes MultiErrors, in two steps: their members may point back at them. */
export interface MultiErrorFactory {
  blank(): Error;
  complete(blank: Error, content: MultiErrorContent): void;
}

/** The error for a document that cannot be read. */
export function invalidReport(reason: string): Error {
  return coded('MERROR_INVALID_REPORT', new Error(`Cannot read the report: ${reason}`));
}

/**
 * Reads one document, trusting none of it. Stores such as PostgreSQL's jsonb reorder keys, so a reference may come
 * before what it points to: values are handed to a callback, which for a reference runs once all else is read.
 */
export class Decoder {
  readonly #classes: ErrorClasses;
  readonly #multiErrors: MultiErrorFactory;
  readonly #met = new Set<object>();
  readonly #byId = new Map<unknown, unknown>();
  /** Each resolves a reference, once the whole document is read. */
  readonly #links: (() => void)[] = [];
  /** Each fills a MultiError, a Set or a Map, once the references are resolved. */
  readonly #finishers: (() => void)[] = [];

  constructor(classes: ErrorClasses, multiErrors: MultiErrorFactory) {
    this.#classes = classes;
    this.#multiErrors = multiErrors;
  }

  /** The errors that `roots` stand for, in the same order. */
  decode<Roots extends readonly unknown[]>(roots: Roots): ErrorsFor<Roots> {
    try {
      const errors = this.#errors(roots, 1);
      for (const step of [...this.#links, ...this.#finishers]) step();
      return errors as ErrorsFor<Roots>;
    } catch (problem) {
      throw invalidReport(oneLine(messageOf(toError(problem)), 500));
    }
  }

  #errors(list: readonly unknown[], level: number): Error[] {
    const errors: Error[] = [];
    for (const [index, item] of list.entries()) this.#error(item, level, assignTo(errors, index));
    return errors;
  }

  #error(input: unknown, level: number, assign: Assign<Error>): void {
    const data = expect('an error', input, AN_OBJECT);
    if (data[TAG] === 'ref') return this.#link(data, (target) => assign(expect('a reference', target, AN_ERROR)));
    // The error that says "cut" stands one level past the limit.
    this.#enter(data, level - 1);
    const fields = fieldsOf(data);
    const isMultiError = data.entries !== undefined;
    const error = isMultiError ? this.#multiErrors.blank() : revive(fields, fields.lineage, this.#classes);
    this.#properties(error, propertiesOf(data), level + 1);
    defineFields(error, fields);
    if (data.cause !== undefined) this.#error(data.cause, level + 1, (cause) => defineHidden(error, 'cause', cause));
    if (isMultiError) this.#content(error, data, level + 1);
    else this.#members(error, fields, level + 1);
    this.#register(data.id, error);
    assign(error);
  }

  /** Reads the members of an aggregate that is not a MultiError. */
  #members(error: Error, { members, suppression, lineage }: ErrorFields, level: number): void {
    if (suppression) {
      this.#error(suppression.error, level, (member) => defineHidden(error, 'error', member));
      this.#error(suppression.suppressed, level, (member) => defineHidden(error, 'suppressed', member));
    } else if (members || (lineage.includes('AggregateError') && !Object.hasOwn(error, 'errors'))) {
      defineHidden(error, 'errors', this.#errors(members ?? [], level));
    }
  }

  /** Reads what a MultiError holds. It is filled last, since that freezes all that a reference may still change. */
  #content(blank: Error, data: Data, level: number): void {
    const label = optional('"label"', data.label, A_STRING);
    const dropped = optional('"dropped"', data.dropped, A_COUNT) ?? 0;
    const list = listOf('"entries"', data.entries, AN_OBJECT);
    if (list.length + dropped === 0) throw new Error('a MultiError has no errors');
    const drafts: { error: Error; place: Place }[] = [];
    for (const [index, entry] of list.entries()) {
      const place = this.#place(entry, level);
      this.#error(entry.error, level, (error) => {
        drafts[index] = { error, place };
      });
    }
    this.#finishers.push(() => {
      if (drafts.some(({ error }) => read(error, BRAND))) throw new Error('an entry of a MultiError is a MultiError');
      const entries = drafts.map(({ error, place }) => createEntry(error, place));
      this.#multiErrors.complete(blank, { entries, label, dropped });
    });
  }

  #place({ path, index, meta, attempts, earlier, retryAfter, retryCancelled }: Data, level: number): Place {
    return {
      path: listOf('"path"', path, A_LABEL),
      index: optional('"index"', index, A_COUNT),
      attempts: optional('"attempts"', attempts, A_COUNT),
      excessiveWait: optional('"retryAfter"', retryAfter, A_COUNT),
      retryCancelled: optional('"retryCancelled"', retryCancelled, A_MARK),
      earlier: earlier === undefined ? undefined : this.#errors(expect('"earlier"', earlier, AN_ARRAY), level),
      meta: meta === undefined ? undefined : this.#properties({}, expect('"meta"', meta, AN_OBJECT), level),
    };
  }

  #properties<T extends object>(target: T, data: Data, level: number): T {
    for (const [key, item] of Object.entries(data)) {
      // The key is made now, so that the keys keep their order.
      defineVisible(target, key, undefined);
      this.#value(item, level, (value) => defineVisible(target, key, value));
    }
    return target;
  }

  #values(list: readonly unknown[], level: number): unknown[] {
    const values: unknown[] = [];
    for (const [index, item] of list.entries()) this.#value(item, level, assignTo(values, index));
    return values;
  }

  #value(input: unknown, level: number, assign: Assign<unknown>): void {
    if (typeof input !== 'object' || input === null) return assign(input);
    const data = input as Data;
    if (data[TAG] === 'ref') return this.#link(data, assign);
    if (data[TAG] === 'error') return this.#error(data, level, assign);
    if (data[TAG] !== 'shared') return assign(this.#object(data, level));
    const value = typeof data.value === 'object' && data.value ? this.#object(data.value as Data, level) : data.value;
    this.#register(data.id, value);
    assign(value);
  }

  #object(data: Data, level: number): unknown {
    const { [TAG]: tag, value } = data;
    if (tag === 'undefined') return undefined;
    if (tag === 'number') return Number(expect('a number', value, A_STRING));
    if (tag === 'bigint') return BigInt(expect('a bigint', value, A_STRING));
    if (tag === 'date') return new Date(value === null ? NaN : expect('a date', value, A_STRING));
    if (tag === 'bytes') return Buffer.from(expect('bytes', value, A_STRING), 'base64');
    return this.#container(data, level);
  }

  /** Reads a value that holds others. */
  #container(data: Data, level: number): unknown {
    const { [TAG]: tag, value } = data;
    this.#enter(data, level);
    if (Array.isArray(data)) return this.#values(data, level + 1);
    if (tag === undefined) return this.#properties({}, data, level + 1);
    if (tag === 'object') return this.#properties({}, expect('an escaped object', value, AN_OBJECT), level + 1);
    if (tag === 'set') return this.#set(this.#values(expect('a set', value, AN_ARRAY), level + 1));
    if (tag === 'map') return this.#map(this.#values(expect('a map', value, AN_ARRAY), level + 1));
    throw new Error(`the tag ${preview(tag)} is unknown here`);
  }

  #set(members: readonly unknown[]): Set<unknown> {
    const set = new Set();
    this.#finishers.push(() => {
      for (const member of members) set.add(member);
    });
    return set;
  }

  #map(keysAndValues: readonly unknown[]): Map<unknown, unknown> {
    const map = new Map();
    this.#finishers.push(() => {
      for (let at = 0; at < keysAndValues.length; at += 2) map.set(keysAndValues[at], keysAndValues[at + 1]);
    });
    return map;
  }

  #enter(data: object, level: number): void {
    if (level > MAX_LEVELS) throw new Error(`it is nested more than ${MAX_LEVELS} levels deep`);
    // JSON holds no object twice. Data that does could take exponential time.
    if (this.#met.has(data)) throw new Error('it holds the same object twice, so it is not plain JSON');
    this.#met.add(data);
  }

  #register(id: unknown, value: unknown): void {
    if (id === undefined) return;
    if (this.#byId.has(expect('"id"', id, A_COUNT))) throw new Error(`the id ${preview(id)} is used twice`);
    this.#byId.set(id, value);
  }

  #link({ id }: Data, assign: Assign<unknown>): void {
    this.#links.push(() => {
      if (!this.#byId.has(id)) throw new Error(`a reference points to the missing id ${preview(id)}`);
      assign(this.#byId.get(id));
    });
  }
}

function assignTo<T>(list: T[], index: number): Assign<T> {
  return (value) => {
    list[index] = value;
  };
}
