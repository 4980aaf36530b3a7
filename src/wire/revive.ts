// Chooses the object that a serialized error becomes. Names in the data pick a prototype, and never run user code.
import type { ErrorClass } from '../errors/normalize.js';
import { read } from '../support/untrusted.js';

const BUILT_IN: readonly ErrorClass[] = [
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
];

/** The user's classes: a list that is matched by class name, or a record that is matched by key. */
export type ErrorClasses = readonly ErrorClass[] | Readonly<Record<string, ErrorClass>>;

/** A class name of at most this length may be a minifier's. */
const MAX_MINIFIED = 2;

/** An empty, native error of the nearest class in `lineage` that is built in or among `classes`. */
export function revive(
  { name, message }: { name: string; message: string },
  lineage: readonly string[],
  classes: ErrorClasses,
): Error {
  const nearest = nearestClass(name, lineage, classes);
  // A DOMException's getters work only on a real one.
  const error = lineage.includes('DOMException') ? new DOMException(message, name) : new Error(message);
  return nearest ? (Object.setPrototypeOf(error, nearest.prototype as object) as Error) : error;
}

function nearestClass(name: string, lineage: readonly string[], classes: ErrorClasses): ErrorClass | undefined {
  if (isList(classes)) {
    return lineage.map((className) => listed(classes, className, name) ?? builtIn(className)).find(Boolean);
  }
  const candidates = lineage.map((className) => keyed(classes, className) ?? builtIn(className));
  // A minifier renames classes, but leaves alone the name that they give their errors. So that name is looked up too:
  // after the error's own class, unless that is built in.
  if (!lineage.includes(name)) candidates.splice(builtIn(lineage[0] ?? '') ? 0 : 1, 0, keyed(classes, name));
  return candidates.find(Boolean);
}

function builtIn(className: string): ErrorClass | undefined {
  const { SuppressedError } = globalThis as { SuppressedError?: ErrorClass };
  return [...BUILT_IN, SuppressedError].find((Class) => Class?.name === className);
}

function isList(classes: ErrorClasses): classes is readonly ErrorClass[] {
  return Array.isArray(classes);
}

function keyed(classes: Readonly<Record<string, ErrorClass>>, key: string): ErrorClass | undefined {
  return Object.hasOwn(classes, key) ? classes[key] : undefined;
}

/** The one class that is called `className`. */
function listed(classes: readonly ErrorClass[], className: string, errorName: string): ErrorClass | undefined {
  const [only, other] = new Set(classes.filter((Class) => Class.name === className));
  if (!only || other) return undefined;
  // A class that is not in the list may have been given the same letter.
  return className.length > MAX_MINIFIED || mayBeNamed(only, errorName) ? only : undefined;
}

/** Whether the errors of a class could have this name. Its constructor must not run, so its source is searched. */
function mayBeNamed(Class: ErrorClass, name: string): boolean {
  if (Class.name === name || read(Class.prototype, 'name') === name) return true;
  for (let link: unknown = Class; typeof link === 'function'; link = Object.getPrototypeOf(link)) {
    const source = Function.prototype.toString.call(link);
    if (["'", '"', '`'].some((quote) => source.includes(quote + name + quote))) return true;
  }
  return false;
}
