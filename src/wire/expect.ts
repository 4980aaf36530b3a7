// Checks on the fields of a document that is being read.
import { isError } from '../errors/normalize.js';
import { describeValue } from '../support/options/describe-value.js';

/** An object whose fields have not been checked yet. */
export type Data = Readonly<Record<string, unknown>>;

type Shape<T> = readonly [description: string, test: (value: unknown) => value is T];

/** Text. */
export const A_STRING: Shape<string> = ['a string', (value) => typeof value === 'string'];
/** A label or a code. */
export const A_LABEL: Shape<string | number> = [
  'a string or a number',
  (value) => typeof value === 'string' || typeof value === 'number',
];
/** A count, an index or an id. */
export const A_COUNT: Shape<number> = [
  'a whole number from 0 up',
  (value): value is number => Number.isSafeInteger(value) && (value as number) >= 0,
];
/** A field that is `true` or absent. */
export const A_MARK: Shape<true> = ['true', (value) => value === true];
/** A list of anything. */
export const AN_ARRAY: Shape<unknown[]> = ['an array', (value) => Array.isArray(value)];
/** Fields. */
export const AN_OBJECT: Shape<Data> = [
  'an object',
  (value): value is Data => typeof value === 'object' && value !== null && !Array.isArray(value),
];
/** An error that was already read. */
export const AN_ERROR: Shape<Error> = ['to an error', isError];

/** Returns `value` if it has the shape, and throws the reason if not. */
export function expect<T>(what: string, value: unknown, [description, test]: Shape<T>): T {
  if (test(value)) return value;
  throw new Error(`${what} must be ${description}, but is ${describeValue(value)}`);
}

/** Like `expect`, for a field that may be absent. */
export function optional<T>(what: string, value: unknown, shape: Shape<T>): T | undefined {
  return value === undefined ? undefined : expect(what, value, shape);
}

/** Like `expect`, for an array of such values. It returns a copy. */
export function listOf<T>(what: string, value: unknown, shape: Shape<T>): T[] {
  return Array.from(expect(what, value, AN_ARRAY), (item) => expect(`each of ${what}`, item, shape));
}
