import { checkOptional, checkOptions, coded, invalidArgument } from '../support/options/checks.js';
import { defineHidden, defineVisible } from '../support/untrusted.js';
import { describeEntry } from './describe.js';
import { type ErrorClass, isErrorClass, messageOf, toError } from './normalize.js';

/** What kind of error `wrapError` makes. */
export interface WrapOptions<E extends Error = Error> {
  /** Its class, called as `new Class(message, { cause })`. Default: `Error`. */
  as?: ErrorClass<E> | undefined;
  /** Its `code`. */
  code?: string | undefined;
  /** Leaves the original out altogether, its text too. */
  mask?: boolean | undefined;
}

/** What `wrapError` gives for a `T`. A caught `unknown` is taken to be something. */
export type WrappedError<T, E extends Error> = unknown extends T ? E : T extends null | undefined ? undefined : E;

/**
 * A new error that reads `message: the cause's message`, with `cause` set and its stack starting at the caller.
 * It is `undefined` for `null` and `undefined`.
 *
 * @example
 * throw wrapError(error, 'cannot load the settings', { code: 'E_SETTINGS' });
 */
export function wrapError<T, E extends Error = Error>(
  error: T,
  message: string,
  options?: WrapOptions<E>,
): WrappedError<T, E>;
export function wrapError(error: unknown, message: string, options: WrapOptions = {}): Error | undefined {
  const cause = error === undefined || error === null ? undefined : toError(error);
  checkKeepingCause(message, options, cause);
  if (!cause) return undefined;

  const { as: Class = Error, code, mask = false } = options;
  const text = mask ? message : `${message}: ${textOf(cause)}`;
  const wrapper = construct(Class, text, mask ? {} : { cause });
  // A subclass need not pass its arguments on.
  defineHidden(wrapper, 'message', text);
  if (!mask) defineHidden(wrapper, 'cause', cause);
  if (code !== undefined) defineVisible(wrapper, 'code', code);
  Error.captureStackTrace(wrapper, wrapError);
  return wrapper;
}

/** If the class's constructor refuses these arguments, the instance is made without calling it. */
function construct(Class: ErrorClass, message: string, options: ErrorOptions): Error {
  try {
    return Reflect.construct(Class, [message, options]) as Error;
  } catch {
    return Reflect.construct(Error, [message], Class) as Error;
  }
}

/** The cause's message, or else what tells most about it. */
function textOf(cause: Error): string {
  return messageOf(cause) || describeEntry({ error: cause, path: [] }, 1000);
}

/** `wrapError` is called in a `catch` block: the error in hand must not vanish behind a complaint about the call. */
function checkKeepingCause(message: unknown, options: WrapOptions, cause: Error | undefined): void {
  try {
    checkArguments(message, options);
  } catch (misuse) {
    throw coded('MERROR_INVALID_ARGUMENT', new TypeError(messageOf(toError(misuse)), cause && { cause }));
  }
}

function checkArguments(message: unknown, options: WrapOptions): void {
  if (typeof message !== 'string') throw invalidArgument('message', 'a string', message);
  checkOptions(options);
  if (options.as !== undefined && !isErrorClass(options.as)) throw invalidArgument('as', 'an error class', options.as);
  checkOptional('code', options.code, 'string');
  checkOptional('mask', options.mask, 'boolean');
}
