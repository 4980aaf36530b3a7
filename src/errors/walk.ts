import { causeOf, membersOf } from './links.js';
import { toError } from './normalize.js';

/**
 * Yields an error and every error below it: depth first, members before the cause, each once.
 * It follows `cause`, `AggregateError`, `SuppressedError`, verror and MultiError to any depth, cycles included.
 * A value that is not an error comes as a `NonError`, and `null` and `undefined` yield nothing.
 */
export function* walkErrors(error: unknown): Iterable<Error> {
  if (error !== undefined && error !== null) yield* walkFrom([toError(error)]);
}

/** `walkErrors` from several errors, last first. What they share is met once. It uses up `stack`. */
export function* walkFrom(stack: Error[]): Iterable<Error> {
  const seen = new Set<Error>();
  for (let next = stack.pop(); next; next = stack.pop()) {
    if (seen.has(next)) continue;
    seen.add(next);
    yield next;
    const cause = causeOf(next);
    if (cause) stack.push(cause);
    for (const member of membersOf(next)?.toReversed() ?? []) stack.push(member);
  }
}

/** A new array with the members of any aggregate: `[error]` for another error, and `[]` for `null` or `undefined`. */
export function errorsOf(error: unknown): Error[] {
  if (error === undefined || error === null) return [];
  const root = toError(error);
  return membersOf(root) ?? [root];
}

/**
 * The error at the bottom: it follows each `cause`, and the first member of an aggregate that has none.
 * In a cycle, that is the last error before the repeat. It is `undefined` only for `null` and `undefined`.
 */
export function rootCause(error: unknown): Error | undefined {
  if (error === undefined || error === null) return undefined;
  const seen = new Set<Error>();
  let root = toError(error);
  while (true) {
    seen.add(root);
    const next = causeOf(root) ?? membersOf(root)?.[0];
    if (!next || seen.has(next)) return root;
    root = next;
  }
}
