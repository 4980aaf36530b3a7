// The failures that a task had before its last.
import type { Batch } from './batch.js';
import { createEntry, type Entry, placeWith } from './entry.js';
import { codeOf, messageOf, nameOf } from './normalize.js';

const MAX_EARLIER = 3;

/** Those to show. An entry that was read from the wire may have any number. */
export function earlierOf({ earlier = [] }: Entry): Error[] {
  return earlier.slice(0, MAX_EARLIER);
}

/** Whether two errors have the same name, code and message. */
export function areAlike(a: Error, b: Error): boolean {
  return messageOf(a) === messageOf(b) && nameOf(a) === nameOf(b) && codeOf(a) === codeOf(b);
}

/** The first `max` errors that are alike neither to each other nor to any of `known`. */
export function distinct(errors: readonly Error[], max: number, known: readonly Error[] = []): Error[] {
  const found: Error[] = [];
  for (const error of errors) {
    const isAlike = (other: Error): boolean => areAlike(error, other);
    if (found.length < max && !found.some(isAlike) && !known.some(isAlike)) found.push(error);
  }
  return found;
}

/** A task's last failure, whose first entry has those of `errors` that tell something new. */
export function withEarlier(last: Batch, errors: readonly Error[]): Batch {
  const [first, ...others] = last.entries;
  if (!first) return last;
  const known = last.entries.map(({ error }) => error);
  const earlier = distinct([...errors, ...(first.earlier ?? [])], MAX_EARLIER, known);
  if (earlier.length === 0) return last;
  const entries = [createEntry(first.error, placeWith(first, { earlier })), ...others];
  return { entries, dropped: last.dropped, first: last.first, wasHeard: last.wasHeard };
}
