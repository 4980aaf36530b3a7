import { defineHidden, read } from '../support/untrusted.js';

/** One error, and where it was reported. */
export interface Entry {
  /** The very object that was reported, or a `NonError` around a value that was not an error. */
  readonly error: Error;
  /** Labels, outermost first. Empty if there are none. */
  readonly path: readonly (string | number)[];
  /** The position in the input of the outermost fan-out. */
  readonly index?: number;
  /** The `meta` of every level on the path. Where keys clash, the innermost wins. */
  readonly meta?: Readonly<Record<string, unknown>>;
  /** How many attempts `retry` made of the task, if more than one. Where retries nest, of the outermost. */
  readonly attempts?: number;
  /**
   * On the failure of a task that was retried: the first three of its earlier failures that differ from this one and
   * from each other in name, code or message. Matchers and walks do not enter them.
   */
  readonly earlier?: readonly Error[];
  /** On the failure of a task that `retry` would have tried again, had its run not been cancelled. */
  readonly retryCancelled?: true;
  /** @internal The `Retry-After`, in ms, that was over `maxDelay` and so ended the retries. It is not enumerable. */
  readonly excessiveWait?: number;
}

/** Where something is reported: an entry without its error. */
export interface Place {
  readonly path: Entry['path'];
  readonly index?: number | undefined;
  readonly meta?: Entry['meta'] | undefined;
  readonly attempts?: number | undefined;
  readonly earlier?: Entry['earlier'] | undefined;
  readonly retryCancelled?: true | undefined;
  readonly excessiveWait?: number | undefined;
}

/** What a MultiError holds: at least one error, kept or dropped. It is flat: no entry's error is a MultiError. */
export interface MultiErrorContent {
  readonly entries: readonly Entry[];
  readonly label: string | undefined;
  readonly dropped: number;
  /** Older copies of the package have none. */
  readonly first?: Error | undefined;
}

/** Marks a MultiError. It is registered, so every installed copy of the package has the same one. */
export const BRAND: symbol = Symbol.for('merror.MultiError');

const NO_PATH: Entry['path'] = Object.freeze([]);

/** Whether a value is a MultiError, of this copy of the package or another. */
export function isMultiError(value: unknown): value is Error & MultiErrorContent {
  return read(value, BRAND) === true && Array.isArray(read(value, 'entries'));
}

/** A frozen entry that has no key for what is absent. It takes over `path`, `meta` and `earlier`, and freezes them too. */
export function createEntry(error: Error, place: Place): Entry {
  const { path, index, meta, attempts, earlier, retryCancelled, excessiveWait } = place;
  const entry: { -readonly [K in keyof Entry]: Entry[K] } = {
    error,
    path: path.length > 0 ? Object.freeze(path) : NO_PATH,
  };
  if (index !== undefined) entry.index = index;
  if (meta !== undefined) entry.meta = Object.freeze(meta);
  if (attempts !== undefined) entry.attempts = attempts;
  if (earlier !== undefined) entry.earlier = Object.freeze(earlier);
  if (retryCancelled) entry.retryCancelled = true;
  if (excessiveWait !== undefined) defineHidden(entry, 'excessiveWait', excessiveWait);
  return Object.freeze(entry);
}

/** All of an entry but its error, with some changes. A spread alone would lose what is not enumerable. */
export function placeWith(entry: Entry, changes: Partial<Place>): Place {
  const { path, index, meta, attempts, earlier, retryCancelled, excessiveWait } = entry;
  return { path, index, meta, attempts, earlier, retryCancelled, excessiveWait, ...changes };
}
