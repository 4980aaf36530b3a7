import { toError } from '../errors/normalize.js';
import type { DataRedactor } from '../support/redaction/data-redactor.js';
import { type RedactOptions, redactorFor } from '../support/redaction/redact-option.js';
import { read } from '../support/untrusted.js';
import { DetailedEncoder } from './detailed-encoder.js';
import { Encoder, type Encoding } from './encoder.js';
import { type ErrorData, type ErrorReference, type SerializedError, VERSION } from './version-1.js';

/** What goes into a serialized error or a job report. */
export interface ReportOptions extends RedactOptions {
  /** `false` leaves out stacks, `meta` and all own properties but `code`. Default: `true`. */
  details?: boolean | undefined;
}

/**
 * Any thrown value as plain JSON, with its causes, members, paths and properties. It never throws and never
 * changes its input. What is shared is written once, and past 100 levels of nesting it cuts and says so.
 * Credentials are redacted, and live objects such as sockets become stand-ins.
 *
 * @example
 * await store.set(id, JSON.stringify(serializeError(error)));
 */
export function serializeError(error: unknown, options?: ReportOptions): SerializedError {
  const [root] = encode([toError(error)], encodingOf(options));
  return { merror: VERSION, ...(root as ErrorData) };
}

/** How a serialized error or a job report is written. */
export interface ReportEncoding extends Encoding<DataRedactor> {
  readonly details: boolean;
}

/** Errors as one document, in the same order. They may refer to each other. */
export function encode(errors: readonly Error[], encoding: ReportEncoding): (ErrorData | ErrorReference)[] {
  return (encoding.details ? new DetailedEncoder(encoding) : new Encoder(encoding)).encode(errors);
}

/** What these options ask for. It never throws, and an invalid option counts as its default. */
export function encodingOf(options: ReportOptions | undefined): ReportEncoding {
  const redactor = redactorFor(read(options, 'redact'));
  return { details: read(options, 'details') !== false, redactor, maxMembers: Infinity, maxText: Infinity };
}
