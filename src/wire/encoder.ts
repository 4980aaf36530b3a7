import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import { isReport, type Report } from '../errors/entry.js';
import { membersOf, rawCauseOf, rawMembersOf } from '../errors/links.js';
import { fetchDataOf, liveResponseOf, standInFor } from '../errors/live-objects.js';
import { classesOf, codeOf, isError, messageOf, nameOf, toError } from '../errors/normalize.js';
import type { Redactor } from '../support/credentials.js';
import { TextIds } from '../support/text-ids.js';
import { isHugeBigInt, preview } from '../support/text.js';
import { define, hasMethods, isObject, keysOf, orElse, read } from '../support/untrusted.js';
import { encodePrimitive } from './primitives.js';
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

/** What an encoder writes. */
export interface Encoding {
  readonly details: boolean;
  readonly redactor: Redactor;
  /** How many members of each aggregate. A MultiError counts the rest as dropped. */
  readonly maxMembers: number;
  /** How many characters of each text. */
  readonly maxText: number;
}

/** Longer texts are written once, like objects. */
const MAX_REPEATED_TEXT = 256;
const MAX_REPEATED_MEMBERS = 10_000;
const CUT = `[cut: nested more than ${MAX_LEVELS} levels deep]`;
const FIELDS = new Set(['name', 'message', 'stack']);
// Getters and `toJSON` can make new objects for ever, which no limit on depth alone would stop in time.
const MAX_COMPUTED = 100_000;

/**
 * Writes errors as one document. It goes breadth first, so that what is shared is written in full where it lies
 * shallowest, and is not lost to the limit on depth because it was first met deep down.
 */
export class Encoder {
  readonly #encoding: Encoding;
  readonly #textIds = new TextIds();
  readonly #memberLists = new Set<unknown>();
  readonly #spots: Spot[] = [];
  readonly #written = new Map<unknown, Spot>();
  readonly #ids = new Map<Spot, number>();
  #computed = 0;
  #repeated = 0;

  constructor(encoding: Encoding) {
    this.#encoding = encoding;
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
    const identity = this.#identityOf(value);
    if (identity === undefined) return this.#primitive(value);
    const first = this.#written.get(identity);
    if (first) {
      const id = this.#ids.get(first) ?? this.#ids.size;
      this.#ids.set(first, id);
      return { [TAG]: 'ref', id };
    }
    if (level > MAX_LEVELS && isObject(value)) return forError ? { name: 'Error', message: CUT } : CUT;
    this.#written.set(identity, spot);
    if (!isObject(value)) return this.#primitive(value);
    if (!isError(value)) return orElse(() => this.#object(value, level + 1), '[unreadable]');
    return this.#error(value, forError ? {} : { [TAG]: 'error' }, level + 1);
  }

  /** What a value is known by, if it is large enough to be written once. */
  #identityOf(value: unknown): unknown {
    if (typeof value === 'string') return value.length > MAX_REPEATED_TEXT ? this.#textIds.of(value) : undefined;
    return (typeof value === 'object' && value !== null) || isHugeBigInt(value) ? value : undefined;
  }

  #primitive(value: unknown): Json {
    const data = encodePrimitive(value);
    return typeof data === 'string' ? this.#text(data) : data;
  }

  #text(text: string): string {
    return this.#encoding.redactor.excerpt(text, this.#encoding.maxText);
  }

  #error(error: Error, tag: object, below: number): ErrorData {
    const { details } = this.#encoding;
    const data: ErrorData = { ...tag, name: this.#text(nameOf(error)), message: this.#text(messageOf(error)) };
    const code = codeOf(error);
    // Adding 0 turns -0, which JSON cannot hold, into 0.
    if (typeof code === 'number') data.code = code + 0;
    // A long one goes with the properties, where it can be shared.
    else if (code !== undefined && !(details && code.length > MAX_REPEATED_TEXT)) data.code = this.#text(code);
    const stack = details ? read(error, 'stack') : undefined;
    if (typeof stack === 'string') data.stack = this.#text(stack);
    const classes = classesOf(error);
    if (classes.length > 0) data.classes = classes;

    const cause = rawCauseOf(error);
    if (isError(cause)) this.#put(data, 'cause', cause, below, true);
    if (isReport(error)) this.#report(error, data, below);
    else {
      const members = this.#membersOf(error);
      if (members) data.errors = this.#list(members, below, true) as ErrorData[];
    }
    if (!details) return data;

    const keys = new Set(keysOf(error).filter((key) => !FIELDS.has(key) && !(isField(key) && key in data)));
    if (cause !== undefined && !isError(cause)) keys.add('cause');
    if (code !== undefined && data.code === undefined) keys.add('code');
    // Other hidden properties stay hidden: libraries hide them to keep them out of logs.
    if (data.name.endsWith('ZodError') && Array.isArray(read(error, 'issues'))) keys.add('issues');
    const response = liveResponseOf(error);
    if (response) keys.delete('response');
    if (keys.size > 0 || response) data.props = this.#properties(error, [...keys], below);
    if (data.props && response) this.#put(data.props, 'response', response, below);
    return data;
  }

  #membersOf(error: Error): Error[] | undefined {
    const list = rawMembersOf(error);
    const length = Number(read(list, 'length'));
    // The format repeats a list for each aggregate that shares it.
    if (this.#memberLists.has(list) && length > 0 && (this.#repeated += length) > MAX_REPEATED_MEMBERS)
      return undefined;
    this.#memberLists.add(list);
    // A SuppressedError needs both of its members.
    const max = Math.max(2, this.#encoding.maxMembers);
    const members = membersOf(error, max);
    if (members && length > max) members.push(toError(`[cut: ${length - members.length} more errors]`));
    return members;
  }

  #report({ entries, label, dropped }: Report, data: ErrorData, below: number): void {
    const { details, maxMembers } = this.#encoding;
    if (label !== undefined) data.label = this.#text(label);
    data.dropped = dropped + Math.max(0, entries.length - maxMembers);
    data.entries = entries.slice(0, maxMembers).map(({ error, path: labels, index, meta, attempts }) => {
      const path = labels.map((each) => (typeof each === 'string' ? this.#text(each) : each));
      const entry = {
        path,
        ...(index === undefined ? {} : { index }),
        ...(attempts === undefined ? {} : { attempts }),
      };
      this.#put(entry, 'error', error, below, true);
      if (meta && details) define(entry, 'meta', this.#properties(meta, keysOf(meta), below), true);
      return entry as NonNullable<ErrorData['entries']>[number];
    });
  }

  #object(value: object, below: number): Json {
    if (types.isDate(value)) return { [TAG]: 'date', value: Date.prototype.toJSON.call(value) };
    if (types.isUint8Array(value)) return { [TAG]: 'bytes', value: Buffer.from(value).toString('base64') };
    if (types.isMap(value))
      return {
        [TAG]: 'map',
        value: this.#list(
          [...value].flatMap(([key, item]) => [key, this.#encoding.redactor.property(value, key, item)]),
          below,
        ),
      };
    if (types.isSet(value)) return { [TAG]: 'set', value: this.#list([...value], below) };
    if (types.isRegExp(value) || ArrayBuffer.isView(value)) return this.#text(preview(value));
    const standIn = standInFor(value);
    if (standIn) return standIn;

    const shown = fetchDataOf(value) ?? (hasMethods(value, 'toJSON') ? this.#compute(() => callToJSON(value)) : value);
    if (typeof shown !== 'object' || shown === null) return this.#primitive(shown);
    const keys = Object.keys(shown);
    // An array that is mostly holes goes as an object, or its size would not follow its content.
    if (Array.isArray(shown) && shown.length <= 2 * keys.length + 100) {
      const items = Array.from(shown.keys(), (index) => this.#read(shown, index));
      return this.#list(items, below);
    }
    const properties = this.#properties(shown, keys, below, value);
    return keys.includes(TAG) ? { [TAG]: 'object', value: properties } : properties;
  }

  #properties(source: object, keys: readonly string[], level: number, original = source): Record<string, Json> {
    const { redactor } = this.#encoding;
    const properties: Record<string, Json> = {};
    for (const key of keys) {
      const value = redactor.property(source, key, this.#read(source, key), original);
      // A function arrives as text, and text in place of `toString` would break whatever prints the object.
      if (typeof value !== 'function' || !(key in Object.prototype))
        this.#put(properties, redactor.urls(key), value, level);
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
