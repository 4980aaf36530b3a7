import type { LimitFunction } from 'p-limit';
import { describeValue } from './describe-value.js';
import { isThenable, read } from '../untrusted.js';

type Code =
  'MERROR_ABANDONED' | 'MERROR_DEADLOCK' | 'MERROR_GROUP_ENDED' | 'MERROR_INVALID_ARGUMENT' | 'MERROR_INVALID_REPORT';

/** Gives an error one of the library's public codes. */
export function coded(code: Code, error: Error): Error {
  return Object.assign(error, { code });
}

/** The error for a bad argument: which one, what it must be, and what it was. */
export function invalidArgument(name: string, expected: string, value: unknown, Type = TypeError): Error {
  return coded('MERROR_INVALID_ARGUMENT', new Type(`${name} must be ${expected}, but got ${describeValue(value)}`));
}

/** Throws unless `value` is a function. */
export function checkFunction(name: string, value: unknown): void {
  if (typeof value === 'function') return;
  const hint = isThenable(value) ? ' (pass `() => work()`, not `work()`)' : '';
  throw invalidArgument(name, `a function${hint}`, value);
}

/** Throws unless `value` is absent or of the given type. */
export function checkOptional(name: string, value: unknown, type: 'boolean' | 'function' | 'string'): void {
  if (value !== undefined && typeof value !== type) throw invalidArgument(name, `a ${type}`, value);
}

/** Throws unless `value` can hold options. */
export function checkOptions(value: unknown, name = 'options', expected = 'an object'): void {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw invalidArgument(name, expected, value);
  }
}

/** Returns `value` if it is a whole number from `min` up, or `Infinity`, and throws if not. */
export function checkCount(name: string, value: unknown, min: number): number {
  if (typeof value === 'number' && value >= min && Math.floor(value) === value) return value;
  throw badNumber(name, `a whole number from ${min} up, or Infinity`, value);
}

/** Returns `value` if it is a span of milliseconds, or `Infinity` if it is absent, and throws otherwise. */
export function checkDuration(name: string, value: unknown = Infinity): number {
  if (typeof value === 'number' && value >= 0) return value;
  throw badNumber(name, 'a number of milliseconds from 0 up', value);
}

/** Returns the `concurrency` option if it is valid, and throws if not. */
export function checkConcurrency(concurrency: unknown = Infinity): number | LimitFunction {
  if (typeof concurrency !== 'function') return checkCount('concurrency', concurrency, 1);
  const counters = ['activeCount', 'pendingCount', 'concurrency'];
  if (counters.every((key) => typeof read(concurrency, key) === 'number')) return concurrency as LimitFunction;
  throw invalidArgument('concurrency', 'a number or a limiter from p-limit 6.1 or later', concurrency);
}

function badNumber(name: string, expected: string, value: unknown): Error {
  return invalidArgument(name, expected, value, typeof value === 'number' ? RangeError : TypeError);
}
