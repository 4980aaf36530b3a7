// The ways in which one error points to others. Every reader of errors goes through these.
import { orElse, read } from '../support/untrusted.js';
import { createEntry, isReport, type Report } from './entry.js';
import { isError, toError } from './normalize.js';

// Errors that a `cause` getter made on the spot. A chain of them would never end, so only the first is followed.
const improvised = new WeakSet<object>();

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
  return cause === undefined || cause === null ? undefined : toError(cause);
}

/** An error and then its causes, up to the last or to where a cycle closes. */
export function causeChain(error: Error): Error[] {
  const chain = new Set<Error>();
  for (let link: Error | undefined = error; link && !chain.has(link); link = causeOf(link)) chain.add(link);
  return [...chain];
}

/** Whether this is a `SuppressedError`. Node 20 and 22 have no such class, so the name has to do. */
function isSuppressed(error: Error): boolean {
  return read(error, 'name') === 'SuppressedError' && orElse(() => 'suppressed' in error, false);
}

function rawMembersOf(error: Error): unknown {
  if (isSuppressed(error)) return [read(error, 'error'), read(error, 'suppressed')];
  if (error instanceof AggregateError || read(error, 'name') === 'AggregateError') return read(error, 'errors');
  // verror's MultiError.
  return read(error, 'ase_errors');
}

/** The members of an aggregate. One that holds nothing counts as a plain error, or readers would lose it. */
export function membersOf(error: Error): Error[] | undefined {
  if (isReport(error)) return error.entries.map((entry) => entry.error);
  return orElse(() => {
    const members = rawMembersOf(error);
    const errors = Array.isArray(members) ? Object.values(members).map(toError) : [];
    return errors.length > 0 ? errors : undefined;
  }, undefined);
}

/** Any aggregate, seen as a MultiError. */
export function reportOf(error: Error): Report | undefined {
  if (isReport(error)) return error;
  const entries = membersOf(error)?.map((member) => createEntry(member, []));
  return entries && { entries, label: undefined, dropped: 0 };
}
