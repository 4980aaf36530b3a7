import { type ErrorClass, isErrorClass } from '../errors/normalize.js';
import { invalidArgument } from '../support/options/checks.js';
import { describeValue } from '../support/options/describe-value.js';
import { read } from '../support/untrusted.js';
import { Decoder, type ErrorsFor, invalidReport } from '../wire/decoder.js';
import type { ErrorClasses } from '../wire/revive.js';
import { VERSION } from '../wire/version-1.js';
import { blankMultiError, completeMultiError, type MultiError } from './multi-error.js';

/** How errors are read back. */
export interface DeserializeOptions {
  /**
   * Your classes that should keep `instanceof`. Their constructors are not run. A list is matched by class name, and a
   * name that fits two picks neither. A record's keys are matched with an error's `name` too, so they survive minifiers.
   */
  classes?: readonly ErrorClass[] | Readonly<Record<string, ErrorClass>> | undefined;
}

/**
 * Reads back what `serializeError` wrote. Built-in classes and those in `classes` keep `instanceof`, and a
 * MultiError comes frozen.
 *
 * @throws With code `MERROR_INVALID_REPORT` and the reason, if the data is malformed, too deep, or of a newer version.
 */
export function deserializeError(data: unknown, options?: DeserializeOptions): Error {
  checkVersion(data, 'serializeError');
  const [error] = decode([data] as const, options);
  return error;
}

/** The errors that the roots of one document stand for. */
export function decode<Roots extends readonly unknown[]>(
  roots: Roots,
  options: DeserializeOptions | undefined,
): ErrorsFor<Roots> {
  return new Decoder(classesIn(options), {
    blank: blankMultiError,
    complete: (blank, content) => completeMultiError(blank as MultiError, content, blank.message, blank.stack),
  }).decode(roots);
}

/** Throws unless `data` is a document in a format that this release reads. `maker` names what writes one. */
export function checkVersion(data: unknown, maker: string): void {
  const version = read(data, 'merror');
  if (version === VERSION) return;
  if (typeof version === 'number' && version > VERSION) {
    throw invalidReport(`it has format version ${version}, and this release reads up to ${VERSION}: upgrade merror`);
  }
  const hint = typeof data === 'string' && data.startsWith('{') ? ' (parse JSON text first)' : '';
  throw invalidReport(`expected what ${maker} gives, with "merror": ${VERSION}${hint}, but got ${describeValue(data)}`);
}

/** The checked `classes` option. */
export function classesIn(options: DeserializeOptions | undefined): ErrorClasses {
  const classes: unknown = options?.classes ?? [];
  // A Map has no keys of its own, and would pass for an empty record.
  const isCollection = Array.isArray(classes) || (typeof classes === 'object' && !read(classes, Symbol.iterator));
  if (isCollection && Object.values(classes as object).every(isErrorClass)) return classes as ErrorClasses;
  throw invalidArgument('classes', 'an array of error classes, or a record of them', classes);
}
