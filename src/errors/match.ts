import { type Batch, unpack } from './batch.js';
import { join } from './combine.js';
import { type Entry, isReport } from './entry.js';
import { compileMatcher, type Matcher, matchesWholly } from './matcher.js';
import type { MultiError } from './multi-error.js';
import { type ErrorClass, toError } from './normalize.js';
import { errorsOf, walkErrors } from './walk.js';

/** The type of the errors that a matcher picks. */
export type Matched<M> = M extends readonly (infer Part)[] ? MatchedByOne<Part> : MatchedByOne<M>;

type Guard<E extends Error> = (error: Error) => error is E;
type MatchedByOne<M> = M extends ErrorClass<infer E> ? E : M extends Guard<infer E> ? E : M extends Error ? M : Error;

/**
 * The first error that matches, in the order of `walkErrors`. A class or a type guard gives the result its type.
 *
 * @example
 * const status = findError(error, HttpError)?.status;
 */
export function findError<const M extends Matcher>(error: unknown, matcher: M): Matched<M> | undefined {
  const test = compileMatcher('matcher', matcher);
  for (const candidate of walkErrors(error)) if (test(candidate)) return candidate as Matched<M>;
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

/**
 * Parts the members into those that match, by the rule of `everyError`, and the rest.
 * Both sides are frozen, and keep the label and the paths. Dropped errors count in `rest`.
 *
 * @example
 * const [missing, rest] = splitErrors(error, { code: 'ENOENT' });
 * if (rest) throw rest;
 */
export function splitErrors(
  error: unknown,
  matcher: Matcher,
): [matched: MultiError | undefined, rest: MultiError | undefined] {
  const test = compileMatcher('matcher', matcher);
  const label = isReport(error) ? error.label : undefined;
  const batches: Batch[] = isReport(error) ? [error] : errorsOf(error).map(unpack);
  const matched: Entry[] = [];
  const rest: Entry[] = [];
  let dropped = 0;
  for (const batch of batches) {
    for (const entry of batch.entries) (matchesWholly(entry.error, test) ? matched : rest).push(entry);
    dropped += batch.dropped;
  }
  return [join([{ entries: matched, dropped: 0 }], label), join([{ entries: rest, dropped }], label)];
}
