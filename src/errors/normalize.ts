import { types } from 'node:util';
import { REDACTOR } from '../support/redaction/redactor.js';
import { asText, preview } from '../support/text.js';
import { defineHidden, isObject, orElse, passes, read } from '../support/untrusted.js';

const MAX_CLASSES = 100;

class NonError extends Error {
  static {
    defineHidden(NonError.prototype, 'name', 'NonError');
  }

  readonly value: unknown;

  constructor(value: unknown) {
    super(describe(value));
    this.value = value;
  }
}

// A value is redacted here: once it is text, nothing could tell which part was under a key such as `password`.
function describe(value: unknown): string {
  if (typeof value === 'string' && value !== '') return value;
  if (!isResponse(value)) return `non-error value: ${preview(value, (text) => REDACTOR.inspected(text))}`;
  const url = REDACTOR.excerpt(asText(read(value, 'url') ?? ''), 300);
  return `status ${asText(read(value, 'status'))}${url && ` from ${url}`}`;
}

/** Whether a value is a `Response`, the usual cause of an HTTP error, or what is left of one that was serialized. */
export function isResponse(value: unknown): boolean {
  if (read(value, Symbol.toStringTag) === 'Response') return true;
  return (
    isObject(value) &&
    typeof read(value, 'ok') === 'boolean' &&
    ['status', 'statusText', 'url', 'headers'].every((key) => read(value, key) !== undefined)
  );
}

/** Whether a value is an error, of this realm or another. */
export function isError(value: unknown): value is Error {
  try {
    return value instanceof Error || types.isNativeError(value) || isDOMException(value);
  } catch {
    return false;
  }
}

/** Whether a value is a DOMException. Inside a `vm` context, as under Jest, Node's own are not `instanceof Error`. */
export function isDOMException(value: unknown): boolean {
  return read(value, Symbol.toStringTag) === 'DOMException';
}

/** An error as it is, and anything else inside a `NonError`. */
export function toError(value: unknown): Error {
  return isError(value) ? value : new NonError(value);
}

/** What was thrown to give this error: the reverse of `toError`. */
export function originalOf(error: Error): unknown {
  // A NonError that was serialized without details, or is another library's, has the name but no value.
  const wraps = read(error, 'name') === 'NonError' && passes(() => 'value' in error);
  return wraps ? read(error, 'value') : error;
}

/** An error's name, always as text. */
export function nameOf(error: Error): string {
  return asText(read(error, 'name') ?? 'Error');
}

/** An error's message, always as text. */
export function messageOf(error: Error): string {
  return asText(read(error, 'message') ?? '');
}

/** An error's `code`, if that is text or a finite number. */
export function codeOf(error: Error): string | number | undefined {
  const code = read(error, 'code');
  return typeof code === 'string' || (typeof code === 'number' && Number.isFinite(code)) ? code : undefined;
}

/** A class of errors, whatever its constructor takes. */
export type ErrorClass<E extends Error = Error> = abstract new (...args: never[]) => E;

/** Tells a class from a plain function, without calling it. */
export function isErrorClass(value: unknown): value is ErrorClass {
  if (typeof value !== 'function') return false;
  const prototype: unknown = value.prototype;
  // abort-controller-x's AbortError does not extend Error, and is known by its own `instanceof` hook.
  return (isObject(prototype) && 'message' in prototype) || Object.hasOwn(value, Symbol.hasInstance);
}

/** The names of an error's class and of those above it, short of `Error`. */
export function classesOf(error: Error): string[] {
  const names: string[] = [];
  let prototype = prototypeOf(error);
  for (let steps = 0; prototype && steps < MAX_CLASSES; steps++) {
    const name = read(read(prototype, 'constructor'), 'name');
    if (name === 'Error' || name === 'Object') break;
    if (typeof name === 'string' && name !== '' && name !== names.at(-1)) names.push(name);
    prototype = prototypeOf(prototype);
  }
  return names;
}

function prototypeOf(value: object): object | null {
  return orElse(() => Reflect.getPrototypeOf(value), null);
}
