import { compileMatcher, type Matcher, matchesWholly } from './matcher.js';
import { type ErrorClass, toError } from './normalize.js';
import { walkErrors } from './walk.js';

/** The type of the errors that a matcher picks. */
export type MatchedError<M> = M extends readonly (infer Part)[] ? MatchedByOne<Part> : MatchedByOne<M>;

type Guard<E extends Error> = (error: Error) => error is E;
type MatchedByOne<M> = M extends ErrorClass<infer E> ? E : M extends Guard<infer E> ? E : M extends Error ? M : Error;

/**
 * The first error that matches, in the order of `walkErrors`. A class or a type guard gives the result its type.
 *
 * @example
 * const status = findError(error, HttpError)?.status;
 */
export function findError<const M extends Matcher>(error: unknown, matcher: M): MatchedError<M> | undefined {
  const test = compileMatcher('matcher', matcher);
  for (const candidate of walkErrors(error)) {
    if (test(candidate)) return candidate as MatchedError<M>;
  }
  return undefined;
}

/** Whether any error in the tree matches. To decide that a failure is harmless, use `everyError`. */
export function hasError(error: unknown, matcher: Matcher): boolean {
  return findError(error, matcher) !== undefined;
}

/**
 * Whether each member matches, itself or by a cause. An aggregate at any depth matches only if all of it does.
 * It is false if there is no error, or if some were dropped.
 */
export function everyError(error: unknown, matcher: Matcher): boolean {
  const test = compileMatcher('matcher', matcher);
  return error !== undefined && error !== null && matchesWholly(toError(error), test);
}
