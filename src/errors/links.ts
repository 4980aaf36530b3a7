// The ways in which one error points to others. Every reader of errors goes through these.
import { isObject, orElse, passes, read } from '../support/untrusted.js';
import { createEntry, isMultiError, type MultiErrorContent } from './entry.js';
import { isError, toError } from './normalize.js';

// Errors that a `cause` getter made on the spot. A chain of them would never end, so only the first is followed.
const improvised = new WeakSet<object>();
// Many errors can point to one large object, and its preview takes time.
const wrappers = new WeakMap<object, Error>();

/** An error's cause as it was set, which need not be an error. */
export function rawCauseOf(error: Error): unknown {
  const cause = read(error, 'cause');
  // verror makes `cause` a method.
  if (typeof cause === 'function') return read(error, 'jse_cause');
  if (!isError(cause) || cause === read(error, 'cause')) return cause;
  improvised.add(cause);
  return improvised.has(error) ? undefined : cause;
}

/** An error's cause, as an error. */
export function causeOf(error: Error): Error | undefined {
  const cause = rawCauseOf(error);
  return cause === undefined || cause === null ? undefined : linked(cause);
}

/** What an error points to, as an error. */
function linked(value: unknown): Error {
  if (isError(value)) return value;
  if (!isObject(value)) return wrap(value);
  const wrapper = wrappers.get(value) ?? wrap(value);
  wrappers.set(value, wrapper);
  return wrapper;
}

// A wrapper's frames would be those of whoever happens to read the error, and are most of its cost.
function wrap(value: unknown): Error {
  const { stackTraceLimit } = Error;
  Reflect.set(Error, 'stackTraceLimit', 0);
  const wrapper = toError(value);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return wrapper;
}

/** An error and then its causes, up to the last or to where a cycle closes. */
export function causeChain(error: Error): Error[] {
  const chain = new Set<Error>();
  for (let link: Error | undefined = error; link && !chain.has(link); link = causeOf(link)) chain.add(link);
  return [...chain];
}

/** Whether this is a `SuppressedError`. Node 20 and 22 have no such class, so the name has to do. */
function isSuppressed(error: Error): boolean {
  return read(error, 'name') === 'SuppressedError' && passes(() => 'suppressed' in error);
}

/** Where an aggregate other than a MultiError keeps its members. It need not be a list. */
export function rawMembersOf(error: Error): unknown {
  if (isSuppressed(error)) return [read(error, 'error'), read(error, 'suppressed')];
  const isAggregateError = passes(() => error instanceof AggregateError) || read(error, 'name') === 'AggregateError';
  if (isAggregateError) return read(error, 'errors');
  // verror's MultiError.
  return read(error, 'ase_errors');
}

/**
 * The first `max` members of an aggregate. One that holds nothing counts as a plain error, or readers would lose it.
 */
export function membersOf(error: Error, max = Infinity): Error[] | undefined {
  if (isMultiError(error)) return error.entries.slice(0, max).map((entry) => entry.error);
  return orElse(() => {
    const members = rawMembersOf(error);
    if (!Array.isArray(members)) return undefined;
    // `Object.values` skips the holes of a sparse array, however long it claims to be.
    const errors = Object.values(max < members.length ? members.slice(0, max) : members).map(linked);
    return errors.length > 0 ? errors : undefined;
  }, undefined);
}

/** Any aggregate, seen as a MultiError. */
export function contentOf(error: Error): MultiErrorContent | undefined {
  if (isMultiError(error)) return error;
  const entries = membersOf(error)?.map((member) => createEntry(member, { path: [] }));
  return entries && { entries, label: undefined, dropped: 0 };
}
