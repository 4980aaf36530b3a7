import type { Entry } from '../errors/entry.js';
import type { Matcher } from '../errors/matcher.js';
import type { MultiError } from '../multi-error/multi-error.js';

/** Where an error belongs. */
export interface Details {
  /** Goes into the entry's `path`. */
  label?: string | number | undefined;
  /** Data for whoever reads the entry, such as a request id. It is copied one level deep. */
  meta?: Record<string, unknown> | undefined;
}

/**
 * How errors are kept. If a callback here throws, no reported error is lost: its first throw becomes one more
 * entry, under a path such as `onError callback`.
 */
export interface BuilderOptions {
  /** Starts the message, and goes into the paths when this MultiError is reported to another. */
  label?: string | undefined;
  /** Keeps the first n errors, and counts the rest as `dropped`. Default: keeps all. */
  maxErrors?: number | undefined;
  /** Errors that are never recorded, by the rule of `everyError`. */
  ignore?: Matcher | undefined;
  /** Orders the entries. Default: order of arrival, or of input in a fan-out. */
  sort?: ((a: Entry, b: Entry) => number) | undefined;
  /** Makes the `message`. See `listFormat`. */
  format?: ((report: Pick<MultiError, 'entries' | 'label' | 'dropped'>) => string) | undefined;
  /**
   * Called at once with each entry that is recorded, dropped ones too: in the async context of a report, or for a
   * task's throw, in that of the call that gave the task.
   */
  onError?: ((entry: Entry) => void) | undefined;
}

/** The names of those options. */
export const BUILDER_OPTIONS: readonly string[] = ['label', 'maxErrors', 'ignore', 'sort', 'format', 'onError'];
