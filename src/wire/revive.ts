// Chooses the object that a serialized error becomes. Names in the data pick a prototype, and never run user code.
import type { ErrorClass } from '../errors/normalize.js';

const BUILT_IN: readonly ErrorClass[] = [
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
];

/** An empty, native error of the nearest class in `lineage` that is built in or among `classes`. */
export function revive(
  { name, message }: { name: string; message: string },
  lineage: readonly string[],
  classes: readonly ErrorClass[],
): Error {
  const { SuppressedError } = globalThis as { SuppressedError?: ErrorClass };
  const known = [...classes, ...BUILT_IN, ...(SuppressedError ? [SuppressedError] : [])];
  const nearest = lineage.map((link) => known.find((Class) => Class.name === link)).find(Boolean);
  // A DOMException's getters work only on a real one.
  const error = lineage.includes('DOMException') ? new DOMException(message, name) : new Error(message);
  return nearest ? (Object.setPrototypeOf(error, nearest.prototype as object) as Error) : error;
}
