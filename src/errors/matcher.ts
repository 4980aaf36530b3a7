import { invalidArgument } from '../support/options/checks.js';
import { passes, read } from '../support/untrusted.js';
import { isMultiError } from './entry.js';
import { causeOf, membersOf } from './links.js';
import { type ErrorClass, isError, isErrorClass } from './normalize.js';

/**
 * Picks errors: that very error, the instances of a class, those with a `code` and a `name` (each that is given),
 * those that pass a test, or any of several matchers. Where a cause can vouch for an error, a test that passes a plain
 * `new Error()` is taken to exclude, and only its answer to the error itself counts.
 */
export type Matcher =
  Error | ErrorClass | { code?: string | number; name?: string } | ((error: Error) => boolean) | readonly Matcher[];

/** A matcher that is ready to be asked about one error. `isCause` says that it is below one that has not matched. */
export type Test = (error: Error, isCause?: boolean) => boolean;

/** Checks a matcher, and makes a test of it. */
export function compileMatcher(name: string, matcher: unknown): Test {
  if (Array.isArray(matcher)) {
    const tests = matcher.map((part, index) => compileMatcher(`${name}[${index}]`, part));
    return (error, isCause) => tests.some((test) => test(error, isCause));
  }
  if (isError(matcher)) return (error) => error === matcher;
  if (isErrorClass(matcher)) return (error) => passes(() => error instanceof matcher);
  if (typeof matcher === 'function') {
    const test = matcher as Test;
    return (error, isCause) => toBoolean(name, test(error)) && !(isCause && excludes(test));
  }

  // With neither key it would match every error, and as `ignore` lose them all.
  const keys = ['code', 'name'].filter((key) => read(matcher, key) !== undefined);
  if (keys.length > 0) return (error) => keys.every((key) => read(error, key) === read(matcher, key));
  throw invalidArgument(name, 'an error, an error class, { code }, { name }, a function or an array of these', matcher);
}

const excluding = new WeakMap<Test, boolean>();

/** `(error) => error.status !== 400` says yes to almost any cause, and that must not overrule its no to the 400. */
function excludes(test: Test): boolean {
  const answer = excluding.get(test) ?? passes(() => Boolean(test(new Error())));
  excluding.set(test, answer);
  return answer;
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
  return judgeWholly(error, (each, isAggregate, isCause) => (!isAggregate && test(each, isCause)) || undefined);
}

/** Gives a verdict on an error, or `undefined` to leave that to its members, or else its cause. */
export type Judge = (error: Error, isAggregate: boolean, isCause: boolean) => boolean | undefined;

/** Whether every way down from an error ends at one that `judge` passes. */
export function judgeWholly(error: Error, judge: Judge): boolean {
  // Depth first, on a stack of its own. Any miss ends the search, so an error that was left behind has matched.
  // One error can be both a member and a cause, and is judged as each.
  const states = [new Map<Error, 'entered' | 'matched'>(), new Map<Error, 'entered' | 'matched'>()] as const;
  const stack = [{ error, isCause: false, leaving: false }];
  for (let step = stack.pop(); step; step = stack.pop()) {
    const { error: current, isCause } = step;
    const state = states[isCause ? 1 : 0];
    if (step.leaving) state.set(current, 'matched');
    if (state.get(current) === 'matched') continue;
    // An error that is met below itself cannot vouch for itself.
    if (state.has(current)) return false;
    state.set(current, 'entered');
    stack.push({ ...step, leaving: true });
    const members = membersOf(current);
    const verdict = judge(current, members !== undefined, isCause);
    if (verdict === true) continue;
    if (verdict === false || (isMultiError(current) && current.dropped > 0)) return false;
    for (const below of members ?? [causeOf(current)]) {
      if (!below) return false;
      stack.push({ error: below, isCause: isCause || !members, leaving: false });
    }
  }
  return true;
}
