import { Buffer } from 'node:buffer';
import { BRAND, createEntry, type Entry, type MultiErrorContent } from '../errors/entry.js';
import { codeOf, messageOf, nameOf, toError } from '../errors/normalize.js';
import { coded } from '../support/options/checks.js';
import { oneLine, preview } from '../support/text.js';
import { defineHidden, defineVisible, read } from '../support/untrusted.js';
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

/** Makes MultiErrors, in two steps: their members may point back at them. */
export interface MultiErrorFactory {
  blank(): Error;
  complete(blank: Error, report: MultiErrorContent): void;
}

/** The error that refuses a document. */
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
  readonly #links: (() => void)[] = [];
  readonly #finishers: (() => void)[] = [];

  constructor(classes: ErrorClasses, multiErrors: MultiErrorFactory) {
    this.#classes = classes;
    this.#multiErrors = multiErrors;
  }

  /** The errors that `roots` stand for, in the same order. */
  decode(roots: readonly unknown[]): Error[] {
    try {
      const errors = this.#errors(roots, 1);
      for (const step of [...this.#links, ...this.#finishers]) step();
      return errors;
    } catch (problem) {
      throw invalidReport(oneLine(messageOf(toError(problem)), 500));
    }
  }

  #errors(list: readonly unknown[], level: number): Error[] {
    const errors: Error[] = [];
    for (const [index, item] of list.entries()) this.#error(item, level, (error) => (errors[index] = error));
    return errors;
  }

  #error(input: unknown, level: number, assign: Assign<Error>): void {
    const data = expect('an error', input, AN_OBJECT);
    if (data[TAG] === 'ref') return this.#link(data, (target) => assign(expect('a reference', target, AN_ERROR)));
    // The error that says "cut" stands one level past the limit.
    this.#enter(data, level - 1);
    const name = expect('"name"', data.name, A_STRING);
    const message = expect('"message"', data.message, A_STRING);
    const stack = optional('"stack"', data.stack, A_STRING) ?? `${name}: ${message}`;
    const code = optional('"code"', data.code, A_LABEL);
    const lineage = listOf('"classes"', data.classes ?? [], A_STRING);
    const members = optional('"errors"', data.errors, AN_ARRAY);
    const suppressed = name === 'SuppressedError' && members?.length === 2;
    if (members && !suppressed) lineage.push('AggregateError');

    const error =
      data.entries === undefined ? revive({ name, message }, lineage, this.#classes) : this.#multiErrors.blank();
    // No release writes these three there, and through a reference they could multiply one long text.
    const {
      name: _name,
      message: _message,
      stack: _stack,
      ...props
    } = optional('"props"', data.props, AN_OBJECT) ?? {};
    this.#properties(error, props, level + 1);
    if (nameOf(error) !== name) defineHidden(error, 'name', name);
    if (code !== undefined && codeOf(error) !== code) defineVisible(error, 'code', code);
    defineHidden(error, 'message', message);
    defineHidden(error, 'stack', stack);
    if (data.cause !== undefined) this.#error(data.cause, level + 1, (cause) => defineHidden(error, 'cause', cause));

    if (data.entries !== undefined) this.#report(error, data, level + 1);
    else if (suppressed) {
      this.#error(members[0], level + 1, (member) => defineHidden(error, 'error', member));
      this.#error(members[1], level + 1, (member) => defineHidden(error, 'suppressed', member));
    } else if (members || (lineage.includes('AggregateError') && !Object.hasOwn(error, 'errors'))) {
      defineHidden(error, 'errors', this.#errors(members ?? [], level + 1));
    }
    this.#register(data.id, error);
    assign(error);
  }

  #report(blank: Error, data: Data, level: number): void {
    const label = optional('"label"', data.label, A_STRING);
    const dropped = optional('"dropped"', data.dropped, A_COUNT) ?? 0;
    const list = listOf('"entries"', data.entries, AN_OBJECT);
    if (list.length + dropped === 0) throw new Error('a MultiError has no errors');
    const errors = this.#errors(
      list.map((entry) => entry.error),
      level,
    );
    const places = list.map(({ path, index, meta, attempts, earlier, retryAfter, retryCancelled }) => ({
      path: listOf('"path"', path, A_LABEL),
      index: optional('"index"', index, A_COUNT),
      attempts: optional('"attempts"', attempts, A_COUNT),
      excessiveWait: optional('"retryAfter"', retryAfter, A_COUNT),
      retryCancelled: optional('"retryCancelled"', retryCancelled, A_MARK),
      earlier: earlier === undefined ? undefined : this.#errors(expect('"earlier"', earlier, AN_ARRAY), level),
      meta: meta === undefined ? undefined : this.#properties({}, expect('"meta"', meta, AN_OBJECT), level),
    }));
    this.#finishers.push(() => {
      if (errors.some((error) => read(error, BRAND))) throw new Error('an entry of a MultiError is a MultiError');
      const entries = places.map((place, at): Entry => createEntry(errors[at] as Error, place));
      this.#multiErrors.complete(blank, { entries, label, dropped });
    });
  }

  #properties<T extends object>(target: T, data: Data, level: number): T {
    for (const [key, item] of Object.entries(data)) {
      // Holds the key's place in the order.
      defineVisible(target, key, undefined);
      this.#value(item, level, (value) => defineVisible(target, key, value));
    }
    return target;
  }

  #values(list: readonly unknown[], level: number): unknown[] {
    const values: unknown[] = [];
    for (const [index, item] of list.entries()) this.#value(item, level, (value) => (values[index] = value));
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

    this.#enter(data, level);
    if (Array.isArray(data)) return this.#values(data, level + 1);
    if (tag === undefined) return this.#properties({}, data, level + 1);
    if (tag === 'object') return this.#properties({}, expect('an escaped object', value, AN_OBJECT), level + 1);
    if (tag !== 'set' && tag !== 'map') throw new Error(`the tag ${preview(tag)} is unknown here`);
    const items = this.#values(expect(`a ${tag}`, value, AN_ARRAY), level + 1);
    const collection = tag === 'set' ? new Set() : new Map();
    this.#finishers.push(() => {
      if (collection instanceof Set) for (const item of items) collection.add(item);
      else for (let at = 0; at < items.length; at += 2) collection.set(items[at], items[at + 1]);
    });
    return collection;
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
