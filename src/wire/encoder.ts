import { types } from 'node:util';
import { isReport, type Report } from '../errors/entry.js';
import { membersOf, rawCauseOf } from '../errors/links.js';
import { codeOf, isError, messageOf, nameOf } from '../errors/normalize.js';
import { preview } from '../support/text.js';
import { define, isObject, keysOf, orElse, read } from '../support/untrusted.js';
import { type ErrorData, type ErrorReference, type Json, MAX_LEVELS, TAG } from './version-1.js';

/** A value, and the spot in the output where it goes. */
interface Spot {
  readonly value: unknown;
  readonly holder: object;
  readonly key: string | number;
  readonly level: number;
  /** Whether only an error can stand here, so that it needs no tag. */
  readonly forError: boolean;
}

const CUT = `[cut: nested more than ${MAX_LEVELS} levels deep]`;
const FIELDS = new Set(['name', 'message', 'stack']);
// Getters and `toJSON` can make new objects for ever, which no limit on depth alone would stop in time.
const MAX_COMPUTED = 100_000;

/**
 * Writes errors as one document. It goes breadth first, so that what is shared is written in full where it lies
 * shallowest, and is not lost to the limit on depth because it was first met deep down.
 */
export class Encoder {
  readonly #details: boolean;
  readonly #spots: Spot[] = [];
  readonly #written = new Map<unknown, Spot>();
  readonly #ids = new Map<Spot, number>();
  #computed = 0;

  constructor(details: boolean) {
    this.#details = details;
  }

  /** The errors as data, in the same order. They may refer to each other. */
  encode(errors: readonly Error[]): (ErrorData | ErrorReference)[] {
    const roots = this.#list(errors, 1, true);
    // The list grows while it is read.
    for (const spot of this.#spots) define(spot.holder, spot.key, this.#encode(spot), true);
    for (const [{ value, holder, key }, id] of this.#ids) {
      const data = read(holder, key) as object;
      define(holder, key, isError(value) ? Object.assign(data, { id }) : { [TAG]: 'shared', id, value: data }, true);
    }
    return roots as (ErrorData | ErrorReference)[];
  }

  #put(holder: object, key: string | number, value: unknown, level: number, forError = false): void {
    // Holds the key's place in the order.
    define(holder, key, null, true);
    this.#spots.push({ value, holder, key, level, forError });
  }

  #list(values: readonly unknown[], level: number, forError = false): Json[] {
    const list: Json[] = [];
    for (const [index, value] of values.entries()) this.#put(list, index, value, level, forError);
    return list;
  }

  #encode(spot: Spot): Json {
    const { value, level, forError } = spot;
    if (typeof value !== 'object' || value === null) return encodePrimitive(value);
    const first = this.#written.get(value);
    if (first) {
      const id = this.#ids.get(first) ?? this.#ids.size;
      this.#ids.set(first, id);
      return { [TAG]: 'ref', id };
    }
    if (level > MAX_LEVELS) return forError ? { name: 'Error', message: CUT } : CUT;
    this.#written.set(value, spot);
    if (!isError(value)) return orElse(() => this.#object(value, level + 1), '[unreadable]');
    return this.#error(value, forError ? {} : { [TAG]: 'error' }, level + 1);
  }

  #error(error: Error, tag: object, below: number): ErrorData {
    const data: ErrorData = { ...tag, name: nameOf(error), message: messageOf(error) };
    const code = codeOf(error);
    // Adding 0 turns -0, which JSON cannot hold, into 0.
    if (code !== undefined) data.code = typeof code === 'number' ? code + 0 : code;
    const stack = this.#details ? read(error, 'stack') : undefined;
    if (typeof stack === 'string') data.stack = stack;
    const classes = classesOf(error);
    if (classes.length > 0) data.classes = classes;

    const cause = rawCauseOf(error);
    if (isError(cause)) this.#put(data, 'cause', cause, below, true);
    if (isReport(error)) this.#report(error, data, below);
    else {
      const members = membersOf(error);
      if (members) data.errors = this.#list(members, below, true) as ErrorData[];
    }
    if (!this.#details) return data;

    const keys = new Set(keysOf(error).filter((key) => !FIELDS.has(key) && !(isField(key) && key in data)));
    if (cause !== undefined && !isError(cause)) keys.add('cause');
    if (keys.size > 0) data.props = this.#properties(error, [...keys], below);
    return data;
  }

  #report({ entries, label, dropped }: Report, data: ErrorData, below: number): void {
    if (label !== undefined) data.label = label;
    data.dropped = dropped;
    data.entries = entries.map(({ error, path, index, meta }) => {
      const entry = index === undefined ? { path: [...path] } : { path: [...path], index };
      this.#put(entry, 'error', error, below, true);
      if (meta && this.#details) define(entry, 'meta', this.#properties(meta, keysOf(meta), below), true);
      return entry as NonNullable<ErrorData['entries']>[number];
    });
  }

  #object(value: object, below: number): Json {
    if (types.isDate(value)) return { [TAG]: 'date', value: Date.prototype.toJSON.call(value) };
    if (types.isUint8Array(value)) return { [TAG]: 'bytes', value: Buffer.from(value).toString('base64') };
    if (types.isMap(value)) return { [TAG]: 'map', value: this.#list([...value].flat(), below) };
    if (types.isSet(value)) return { [TAG]: 'set', value: this.#list([...value], below) };
    if (types.isRegExp(value) || ArrayBuffer.isView(value)) return preview(value);

    const shown = typeof read(value, 'toJSON') === 'function' ? this.#compute(() => callToJSON(value)) : value;
    if (typeof shown !== 'object' || shown === null) return encodePrimitive(shown);
    const keys = Object.keys(shown);
    // An array that is mostly holes goes as an object, or its size would not follow its content.
    if (Array.isArray(shown) && shown.length <= 2 * keys.length + 100) {
      const items = Array.from(shown.keys(), (index) => this.#read(shown, index));
      return this.#list(items, below);
    }
    const properties = this.#properties(shown, keys, below);
    return keys.includes(TAG) ? { [TAG]: 'object', value: properties } : properties;
  }

  #properties(source: object, keys: readonly string[], level: number): Record<string, Json> {
    const properties: Record<string, Json> = {};
    for (const key of keys) {
      const value = this.#read(source, key);
      // A function arrives as text, and text in place of `toString` would break whatever prints the object.
      if (typeof value !== 'function' || !(key in Object.prototype)) this.#put(properties, key, value, level);
    }
    return properties;
  }

  #read(source: object, key: string | number): unknown {
    const own = orElse(() => Object.getOwnPropertyDescriptor(source, key), undefined);
    return own && 'value' in own ? own.value : this.#compute(() => Reflect.get(source, key));
  }

  #compute(fn: () => unknown): unknown {
    const value = orElse(fn, '[unreadable]');
    return isObject(value) && ++this.#computed > MAX_COMPUTED ? '[cut: too many computed values]' : value;
  }
}

function isField(key: string): boolean {
  return key === 'code' || key === 'cause' || key === 'errors';
}

function callToJSON(value: object): unknown {
  return (value as { toJSON(): unknown }).toJSON();
}

function encodePrimitive(value: unknown): Json {
  if (value === undefined) return { [TAG]: 'undefined' };
  if (typeof value === 'bigint') return { [TAG]: 'bigint', value: value.toString() };
  if (Object.is(value, -0)) return { [TAG]: 'number', value: '-0' };
  if (typeof value === 'number') return Number.isFinite(value) ? value : { [TAG]: 'number', value: String(value) };
  return value === null || typeof value === 'string' || typeof value === 'boolean' ? value : preview(value);
}

function classesOf(error: Error): string[] {
  const names: string[] = [];
  const above = (value: unknown): unknown => orElse((): unknown => Object.getPrototypeOf(value), null);
  for (let link = above(error), steps = 0; link && steps < MAX_LEVELS; link = above(link), steps++) {
    const name = read(read(link, 'constructor'), 'name');
    if (name === 'Error' || name === 'Object') break;
    if (typeof name === 'string' && name !== '' && name !== names.at(-1)) names.push(name);
  }
  return names;
}
