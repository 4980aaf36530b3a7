import { invalidArgument } from '../support/options/checks.js';
import { passes, read } from '../support/untrusted.js';
import { isMultiError } from './entry.js';
import { causeOf, membersOf } from './links.js';
import { type ErrorClass, isError, isErrorClass } from './normalize.js';

/**
 * Picks errors: that very error, the instances of a class, those with a `code` and a `name` (each that is given),
 * those that pass a test, or any of several matchers.
 *
 * In `everyError`, `splitErrors`, `ignore`, `when`, `slowDown` and `echo`, an error also matches if its cause does. A
 * negative test, such as `(error) => error.status !== 400`, would match almost any cause. So a function is called once
 * with an empty `Error`, and if it returns true for that, causes are not checked. Write an "or" of a positive and a
 * negative test as an array.
 */
export type Matcher =
  Error | ErrorClass | { code?: string | number; name?: string } | ((error: Error) => boolean) | readonly Matcher[];

/** A compiled matcher. `isCause` is true for an error that is the cause of one which has not matched. */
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
    return (error, isCause) => toBoolean(name, test(error)) && !(isCause && isNegative(test));
  }

  // With neither key it would match every error, and as `ignore` lose them all.
  const keys = ['code', 'name'].filter((key) => read(matcher, key) !== undefined);
  if (keys.length > 0) return (error) => keys.every((key) => read(error, key) === read(matcher, key));
  throw invalidArgument(name, 'an error, an error class, { code }, { name }, a function or an array of these', matcher);
}

/** What `isNegative` has found for each function. */
const negatives = new WeakMap<Test, boolean>();

/** `(error) => error.status !== 400` returns true for almost any cause, which must not make the 400 match. */
function isNegative(test: Test): boolean {
  const answer = negatives.get(test) ?? passes(() => Boolean(test(new Error())));
  negatives.set(test, answer);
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

/** One move of the search in `judgeWholly`: into an error, or out of it once all below it has matched. */
interface Step {
  readonly error: Error;
  readonly isCause: boolean;
  readonly isLeaving: boolean;
}

/** Whether every way down from an error ends at one that `judge` passes. */
export function judgeWholly(error: Error, judge: Judge): boolean {
  // One error can be both a member and a cause, and is judged as each.
  const asMember = new Map<Error, 'entered' | 'matched'>();
  const asCause = new Map<Error, 'entered' | 'matched'>();
  // The search is depth first, on a stack of its own. Any miss ends it, so an error that it leaves has matched.
  const stack: Step[] = [{ error, isCause: false, isLeaving: false }];
  for (let step = stack.pop(); step; step = stack.pop()) {
    const states = step.isCause ? asCause : asMember;
    if (step.isLeaving) states.set(step.error, 'matched');
    const state = states.get(step.error);
    if (state === 'matched') continue;
    // An error that is met below itself cannot vouch for itself.
    if (state === 'entered') return false;
    states.set(step.error, 'entered');
    const below = stepsBelow(step, judge);
    if (below === 'miss') return false;
    stack.push({ ...step, isLeaving: true });
    for (const each of below) stack.push(each);
  }
  return true;
}

/** What still has to match for an error to match: nothing, its members, or its cause. */
function stepsBelow({ error, isCause }: Step, judge: Judge): Step[] | 'miss' {
  const members = membersOf(error);
  const verdict = judge(error, members !== undefined, isCause);
  if (verdict !== undefined) return verdict ? [] : 'miss';
  if (isMultiError(error) && error.dropped > 0) return 'miss';
  if (members) return members.map((member) => ({ error: member, isCause, isLeaving: false }));
  const cause = causeOf(error);
  return cause ? [{ error: cause, isCause: true, isLeaving: false }] : 'miss';
}
