import { createEntry, type Entry, isMultiError, type Place, placeWith } from '../errors/entry.js';
import { codeOf, isError, messageOf, nameOf } from '../errors/normalize.js';
import { asText } from '../support/text.js';
import { defineHidden, defineVisible, isObject, keysOf, orElse, read } from '../support/untrusted.js';

/** How deep a copy follows plain data, and how many keys of each object it takes. */
const MAX_DEPTH = 3;
const MAX_KEYS = 30;
/** How many errors, causes and members together, are copied. */
const MAX_ERRORS = 1000;

/**
 * A way to get an entry back that holds nothing which the entry points to: `meta: { req }` may well lead to the builder
 * that has it. It gives the entry itself while anybody else has that, and a copy afterwards.
 */
export function holdLoosely(entry: Entry): () => Entry {
  const error = detachOrKeep(entry.error);
  const meta = entry.meta && (picture(entry.meta) as Entry['meta']);
  const earlier = entry.earlier?.map(detachOrKeep);
  const isMetaFlat = Object.values(entry.meta ?? {}).every((value) => !isObject(value));
  if (error === entry.error && !earlier && isMetaFlat) return constant(entry);
  return weakly(new WeakRef(entry), new WeakRef(entry.error), { ...placeWith(entry, { meta, earlier }), error });
}

// `constant` and `weakly` are functions of their own so that their closures hold nothing else.
function constant(entry: Entry): () => Entry {
  return () => entry;
}

function weakly(entry: WeakRef<Entry>, error: WeakRef<Error>, copy: Place & { error: Error }): () => Entry {
  return () => entry.deref() ?? createEntry(error.deref() ?? copy.error, copy);
}

function detachOrKeep(error: Error): Error {
  return orElse(() => detachError(error, new Map()), error);
}

/** A value as it is if it leads to no object but errors, and else a copy that does not. */
function detach(value: unknown, seen: Map<Error, Error>): unknown {
  if (!isObject(value)) return value;
  if (Array.isArray(value) && value.length > 0 && value.every(isError)) return value.map((each) => detach(each, seen));
  return isError(value) ? detachError(value, seen) : picture(value);
}

/** `detach` for an error. `seen` has what stands for each error that was met so far. */
function detachError(error: Error, seen: Map<Error, Error>): Error {
  // It is better to hold these for too long than to lose a part of them.
  if (isMultiError(error) || seen.size > MAX_ERRORS) return error;
  const known = seen.get(error);
  if (known) return known;

  const copy = new Error();
  // Until it is read, this stack holds the closures on it, and so the entry.
  read(copy, 'stack');
  delete copy.stack;
  seen.set(error, copy);
  copyBasics(error, copy, seen);
  const { isChanged } = copyOwnProperties(error, copy, seen);
  if (!isChanged) {
    seen.set(error, error);
    return error;
  }
  Reflect.setPrototypeOf(copy, Reflect.getPrototypeOf(error));
  return copy;
}

/** A class may keep these behind getters, which would not work on a copy. */
function copyBasics(error: Error, copy: Error, seen: Map<Error, Error>): void {
  const basics = { stack: read(error, 'stack'), name: nameOf(error), message: messageOf(error), code: codeOf(error) };
  for (const [key, value] of Object.entries(basics)) {
    if (value !== undefined) defineHidden(copy, key, detach(value, seen));
  }
}

/** `isChanged` is true if a property had to be replaced, or is a getter, which may lead anywhere. */
function copyOwnProperties(error: Error, copy: Error, seen: Map<Error, Error>): { isChanged: boolean } {
  let isChanged = false;
  for (const key of Reflect.ownKeys(error)) {
    const own = Object.getOwnPropertyDescriptor(error, key) ?? {};
    const detached = detach(read(error, key), seen);
    const define = own.enumerable ? defineVisible : defineHidden;
    define(copy, key, detached);
    const isSame = 'value' in own && Object.is(detached, own.value);
    if (!isSame && key !== 'stack') isChanged = true;
  }
  return { isChanged };
}

/** A copy of plain data. Any other object is only named. */
function picture(value: unknown, depth = 0): unknown {
  if (!isObject(value)) return value;
  const name = read(read(value, 'constructor'), 'name') ?? 'Object';
  if (depth >= MAX_DEPTH || (name !== 'Object' && name !== 'Array')) return `[${asText(name)}]`;
  const pairs = keysOf(value)
    .slice(0, MAX_KEYS)
    .map((key) => [key, picture(read(value, key), depth + 1)] as const);
  return name === 'Array' ? pairs.map(([, each]) => each) : Object.fromEntries(pairs);
}
