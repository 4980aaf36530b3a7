import { invalidArgument } from '../support/checks.js';
import { orElse, read } from '../support/untrusted.js';
import { isReport } from './entry.js';
import { causeOf, membersOf } from './links.js';
import { type ErrorClass, isError, isErrorClass } from './normalize.js';

/**
 * Picks errors: that very error, the instances of a class, those with a `code` and a `name` (each that is given),
 * those that pass a test, or any of several matchers.
 */
export type Matcher =
  Error | ErrorClass | { code?: string | number; name?: string } | ((error: Error) => boolean) | readonly Matcher[];

/** A matcher that is ready to be asked about one error. */
export type Test = (error: Error) => boolean;

/** Checks a matcher, and makes a test of it. */
export function compileMatcher(name: string, matcher: unknown): Test {
  if (Array.isArray(matcher)) {
    const tests = matcher.map((part, index) => compileMatcher(`${name}[${index}]`, part));
    return (error) => tests.some((test) => test(error));
  }
  if (isError(matcher)) return (error) => error === matcher;
  if (isErrorClass(matcher)) return (error) => orElse(() => error instanceof matcher, false);
  if (typeof matcher === 'function') return (error) => toBoolean(name, (matcher as (error: Error) => unknown)(error));

  // With neither key it would match every error, and as `ignore` lose them all.
  const keys = ['code', 'name'].filter((key) => read(matcher, key) !== undefined);
  if (keys.length > 0) return (error) => keys.every((key) => read(error, key) === read(matcher, key));
  throw invalidArgument(name, 'an error, an error class, { code }, { name }, a function or an array of these', matcher);
}

// A promise is truthy, so an async test would match every error too.
function toBoolean(name: string, result: unknown): boolean {
  if (result instanceof Promise) throw invalidArgument(`The result of ${name}`, 'a boolean', result);
  return Boolean(result);
}

/**
 * Whether nothing in an error escapes a test: it passes, or its cause does. An aggregate is judged by all of its
 * members and never by itself, since Node gives the one of a failed connection the `code` of its first member.
 */
export function matchesWholly(error: Error, test: Test): boolean {
  return judgeWholly(error, (each, isAggregate) => (!isAggregate && test(each)) || undefined);
}

/** Gives a verdict on an error, or `undefined` to leave that to its members, or else its cause. */
export type Judge = (error: Error, isAggregate: boolean) => boolean | undefined;

/** Whether every way down from an error ends at one that `judge` passes. */
export function judgeWholly(error: Error, judge: Judge): boolean {
  // Depth first, on a stack of its own. Any miss ends the search, so an error that was left behind has matched.
  const entered = new Set<Error>();
  const matched = new Set<Error>();
  const stack = [{ error, leaving: false }];
  for (let step = stack.pop(); step; step = stack.pop()) {
    const current = step.error;
    if (step.leaving) matched.add(current);
    if (matched.has(current)) continue;
    // An error that is met below itself cannot vouch for itself.
    if (entered.has(current)) return false;
    entered.add(current);
    stack.push({ error: current, leaving: true });
    const members = membersOf(current);
    const verdict = judge(current, members !== undefined);
    if (verdict === true) continue;
    if (verdict === false || (isReport(current) && current.dropped > 0)) return false;
    for (const below of members ?? [causeOf(current)]) {
      if (!below) return false;
      stack.push({ error: below, leaving: false });
    }
  }
  return true;
}
