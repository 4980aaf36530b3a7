import { fetchDataOf, standInFor } from '../errors/live-objects.js';
import { isError, messageOf } from '../errors/normalize.js';
import type { DataRedactor } from '../support/redaction/data-redactor.js';
import { asText, preview } from '../support/text.js';
import { hasMethods, isObject, orElse } from '../support/untrusted.js';
import { classOf } from './wording.js';

const MAX_DEPTH = 3;
/** What a value costs in JSON besides its text: quotes, a colon and a comma. */
const PUNCTUATION = 4;
const MIN_TEXT = 20;

/** A small picture of any value as plain JSON, without credentials. `size` bounds each text, and roughly the whole. */
export function plainData(value: unknown, size: number, redactor: DataRedactor): unknown {
  return new Picture(size, redactor).of(value, 0);
}

class Picture {
  readonly #redactor: DataRedactor;
  #charactersLeft: number;

  constructor(size: number, redactor: DataRedactor) {
    this.#charactersLeft = size;
    this.#redactor = redactor;
  }

  of(value: unknown, depth: number): unknown {
    if (typeof value === 'string') return this.#text(value);
    this.#charactersLeft -= PUNCTUATION;
    if (value === null || typeof value === 'boolean') return value;
    // Adding 0 turns -0, which JSON cannot hold, into 0.
    if (typeof value === 'number' && Number.isFinite(value)) return value + 0;
    return typeof value === 'object' ? this.#object(value, depth) : this.#text(preview(value));
  }

  #object(value: object, depth: number): unknown {
    if (isError(value)) return this.#text(`${classOf(value, this.#redactor)}: ${messageOf(value)}`);
    const standIn = ArrayBuffer.isView(value) ? `[${value.byteLength} bytes]` : standInFor(value);
    if (standIn) return standIn;
    if (depth > MAX_DEPTH) return '…';
    const data = dataOf(value);
    if (!isObject(data)) return this.of(data, depth);

    const pairs: [string, unknown][] = [];
    for (const [key, item] of pairsOf(data)) {
      if (this.#charactersLeft <= 0) {
        pairs.push(['…', '…']);
        break;
      }
      const name = this.#text(asText(key));
      const picture = (): unknown => this.of(this.#redactor.property(data, key, item, value), depth + 1);
      pairs.push([name, orElse(picture, '[unreadable]')]);
    }
    const isList = Array.isArray(data) || data instanceof Set;
    return isList ? pairs.map(([, item]) => item) : Object.fromEntries(pairs);
  }

  #text(text: string): string {
    const shown = this.#redactor.excerpt(text, Math.max(this.#charactersLeft, MIN_TEXT));
    this.#charactersLeft -= shown.length + PUNCTUATION;
    return shown;
  }
}

/** What stands for an object in JSON. */
function dataOf(value: object): unknown {
  return fetchDataOf(value) ?? (hasMethods(value, 'toJSON') ? (value as { toJSON(): unknown }).toJSON() : value);
}

function pairsOf(data: object): Iterable<[unknown, unknown]> {
  if (data instanceof Map) return data;
  return Object.entries(data instanceof Set ? [...data] : data);
}
