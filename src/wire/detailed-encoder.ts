import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import { rawCauseOf } from '../errors/links.js';
import { fetchDataOf, liveResponseOf, standInFor } from '../errors/live-objects.js';
import { codeOf, isError } from '../errors/normalize.js';
import type { DataRedactor } from '../support/redaction/data-redactor.js';
import { TextIds } from '../support/text-ids.js';
import { isHugeBigInt, preview } from '../support/text.js';
import { defineVisible, hasMethods, isObject, keysOf, orElse, read } from '../support/untrusted.js';
import { Encoder, type Spot } from './encoder.js';
import { encodePrimitive } from './primitives.js';
import { type ErrorData, type Json, TAG } from './version-1.js';

/** Longer texts are written once, like objects. */
const MAX_REPEATED_TEXT = 256;
/** These are never among an error's `props`. */
const ALWAYS_FIELDS = new Set(['name', 'message', 'stack']);
/** These are among its `props` if they could not be written as fields, like a `cause` that is not an error. */
const USUALLY_FIELDS = new Set(['code', 'cause', 'errors']);
// Getters and `toJSON` can make new objects for ever, which no limit on depth alone would stop in time.
const MAX_COMPUTED = 100_000;

/** An encoder that also writes stacks, properties and `meta`, and so values of any kind. */
export class DetailedEncoder extends Encoder<DataRedactor> {
  readonly #textIds = new TextIds();
  #computed = 0;

  protected override identityOf(value: unknown): unknown {
    if (typeof value === 'string') return value.length > MAX_REPEATED_TEXT ? this.#textIds.of(value) : undefined;
    return (typeof value === 'object' && value !== null) || isHugeBigInt(value) ? value : undefined;
  }

  protected override write(spot: Spot): Json {
    const { value, level, accepts } = spot;
    if (typeof value !== 'object' || value === null) return this.#primitive(value);
    if (!isError(value)) return orElse(() => this.#object(value, level + 1), '[unreadable]');
    const data = super.write(spot) as ErrorData;
    this.#addProperties(value, data, level + 1);
    return accepts === 'error' ? data : Object.assign(data, { [TAG]: 'error' });
  }

  protected override addFields(error: Error, data: ErrorData): void {
    const code = codeOf(error);
    const stack = read(error, 'stack');
    // A long code goes with the properties, where it can be shared.
    if (typeof code !== 'string' || code.length <= MAX_REPEATED_TEXT) super.addFields(error, data);
    if (typeof stack === 'string') data.stack = this.text(stack);
  }

  protected override addMeta(entry: object, meta: object, level: number): void {
    defineVisible(entry, 'meta', this.#properties(meta, keysOf(meta), level));
  }

  #addProperties(error: Error, data: ErrorData, below: number): void {
    const isField = (key: string): boolean => ALWAYS_FIELDS.has(key) || (USUALLY_FIELDS.has(key) && key in data);
    const keys = new Set(keysOf(error).filter((key) => !isField(key)));
    if (data.cause === undefined && rawCauseOf(error) !== undefined) keys.add('cause');
    if (data.code === undefined && codeOf(error) !== undefined) keys.add('code');
    // Other hidden properties stay hidden: libraries hide them to keep them out of logs.
    if (data.name.endsWith('ZodError') && Array.isArray(read(error, 'issues'))) keys.add('issues');
    const response = liveResponseOf(error);
    if (response) keys.delete('response');
    if (keys.size > 0 || response) data.props = this.#properties(error, [...keys], below);
    if (data.props && response) this.put(data.props, 'response', response, below);
  }

  #primitive(value: unknown): Json {
    const data = encodePrimitive(value);
    return typeof data === 'string' ? this.text(data) : data;
  }

  #object(value: object, below: number): Json {
    if (types.isDate(value)) return { [TAG]: 'date', value: Date.prototype.toJSON.call(value) };
    if (types.isUint8Array(value)) return { [TAG]: 'bytes', value: Buffer.from(value).toString('base64') };
    if (types.isMap(value)) return { [TAG]: 'map', value: this.list(this.#keysAndValuesOf(value), below) };
    if (types.isSet(value)) return { [TAG]: 'set', value: this.list([...value], below) };
    if (types.isRegExp(value) || ArrayBuffer.isView(value)) return this.text(preview(value));
    return standInFor(value) || this.#ordinaryObject(value, below);
  }

  #keysAndValuesOf(map: Map<unknown, unknown>): unknown[] {
    return [...map].flatMap(([key, item]) => [key, this.encoding.redactor.property(map, key, item)]);
  }

  /** An array, a plain object or an instance, or what its `toJSON` returns. */
  #ordinaryObject(value: object, below: number): Json {
    const shown = fetchDataOf(value) ?? (hasMethods(value, 'toJSON') ? this.#compute(() => callToJSON(value)) : value);
    if (typeof shown !== 'object' || shown === null) return this.#primitive(shown);
    const keys = Object.keys(shown);
    // An array that is mostly holes goes as an object, or its size would not follow its content.
    if (Array.isArray(shown) && shown.length <= 2 * keys.length + 100) {
      const items = Array.from(shown.keys(), (index) => this.#read(shown, index));
      return this.list(items, below);
    }
    const properties = this.#properties(shown, keys, below, value);
    return keys.includes(TAG) ? { [TAG]: 'object', value: properties } : properties;
  }

  #properties(source: object, keys: readonly string[], level: number, original = source): Record<string, Json> {
    const { redactor } = this.encoding;
    const properties: Record<string, Json> = {};
    for (const key of keys) {
      const value = redactor.property(source, key, this.#read(source, key), original);
      // A function arrives as text, and text in place of `toString` would break whatever prints the object.
      if (typeof value === 'function' && key in Object.prototype) continue;
      this.put(properties, redactor.key(key), value, level);
    }
    return properties;
  }

  #read(source: object, key: string | number): unknown {
    const own = orElse(() => Object.getOwnPropertyDescriptor(source, key), undefined);
    return own && 'value' in own ? own.value : this.#compute(() => Reflect.get(source, key));
  }

  /** Runs a getter or a `toJSON`, which may throw. */
  #compute(fn: () => unknown): unknown {
    const value = orElse(fn, '[unreadable]');
    if (!isObject(value)) return value;
    this.#computed++;
    return this.#computed > MAX_COMPUTED ? '[cut: too many computed values]' : value;
  }
}

function callToJSON(value: object): unknown {
  return (value as { toJSON(): unknown }).toJSON();
}
