import { toError } from '../errors/normalize.js';
import { read } from '../support/untrusted.js';
import { Encoder } from './encoder.js';
import { type ErrorData, type SerializedError, VERSION } from './version-1.js';

/** What `serializeError` writes. */
export interface SerializeOptions {
  /** `false` leaves out stacks, `meta` and all own properties but `code`. Default: `true`. */
  details?: boolean | undefined;
}

/**
 * Any thrown value as plain JSON, with its causes, members, paths and properties. It never throws and never
 * changes its input. What is shared is written once, and past 100 levels of nesting it cuts and says so.
 *
 * @example
 * await store.set(id, JSON.stringify(serializeError(error)));
 */
export function serializeError(error: unknown, options?: SerializeOptions): SerializedError {
  const [root] = new Encoder(read(options, 'details') !== false).encode([toError(error)]);
  return { merror: VERSION, ...(root as ErrorData) };
}
