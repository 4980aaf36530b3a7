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
  const error = orElse(() => detach(entry.error, new Map()) as Error, entry.error);
  const meta = entry.meta && (picture(entry.meta) as Entry['meta']);
  const earlier = entry.earlier?.map((each) => orElse(() => detach(each, new Map()) as Error, each));
  const isSame =
    error === entry.error && !earlier && Object.values(entry.meta ?? {}).every((value) => !isObject(value));
  return isSame
    ? constant(entry)
    : weakly(new WeakRef(entry), new WeakRef(entry.error), { ...placeWith(entry, { meta, earlier }), error });
}

// These two stand apart so that their closures hold nothing else.
function constant(entry: Entry): () => Entry {
  return () => entry;
}

function weakly(entry: WeakRef<Entry>, error: WeakRef<Error>, copy: Place & { error: Error }): () => Entry {
  return () => entry.deref() ?? createEntry(error.deref() ?? copy.error, copy);
}

/** A value as it is if it leads to no object but errors, and else a copy that does not. */
function detach(value: unknown, seen: Map<Error, Error>): unknown {
  if (!isObject(value)) return value;
  if (Array.isArray(value) && value.length > 0 && value.every(isError)) return value.map((each) => detach(each, seen));
  if (!isError(value)) return picture(value);
  // Rather held for too long than lost in part.
  if (isMultiError(value) || seen.size > MAX_ERRORS) return value;
  const known = seen.get(value);
  if (known) return known;

  const copy = new Error();
  // Until it is read, this stack holds the closures on it, and so the entry.
  read(copy, 'stack');
  seen.set(value, copy);
  // A class may keep these behind getters, which would not work on a copy.
  const basics = { stack: read(value, 'stack'), name: nameOf(value), message: messageOf(value), code: codeOf(value) };
  delete copy.stack;
  for (const [key, each] of Object.entries(basics)) if (each !== undefined) defineHidden(copy, key, detach(each, seen));
  let isChanged = false;
  for (const key of Reflect.ownKeys(value)) {
    const own = Object.getOwnPropertyDescriptor(value, key) as PropertyDescriptor;
    const detached = detach(read(value, key), seen);
    const define = own.enumerable ? defineVisible : defineHidden;
    define(copy, key, detached);
    isChanged ||= key !== 'stack' && (!('value' in own) || !Object.is(detached, own.value));
  }
  if (!isChanged) seen.set(value, value);
  return isChanged ? Object.setPrototypeOf(copy, Object.getPrototypeOf(value) as object) : value;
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
