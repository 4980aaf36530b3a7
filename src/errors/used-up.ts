import { coded } from '../support/options/checks.js';
import { defineHidden, read } from '../support/untrusted.js';

/** It is registered, since the run that would retry may be that of another installed copy. */
const USED_UP = Symbol.for('merror.usedUpSource');

/** The failure of a fan-out whose source an earlier attempt has read. `cause` is how that fan-out failed, if it did. */
export function usedUpError(cause: Error | undefined): Error {
  const message =
    'items was already read by an earlier attempt of this task, and an iterator or a stream does not start afresh. ' +
    'Make it inside the task, or pass an array';
  const error = new TypeError(message, cause && { cause });
  defineHidden(error, USED_UP, USED_UP);
  return coded('MERROR_INVALID_ARGUMENT', error);
}

/** Whether an error is one of `usedUpError`, which no further attempt can mend. */
export function isUsedUpError(error: Error): boolean {
  return read(error, USED_UP) === USED_UP;
}
