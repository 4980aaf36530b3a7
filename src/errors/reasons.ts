// What this library aborts with, and gives up with.
import { coded } from '../support/options/checks.js';
import { defineHidden, passes } from '../support/untrusted.js';

/** An abort that has happened. The reason can be any value, so it needs a box. */
export interface Abort {
  readonly reason: unknown;
  /** Set if it is not the abort of the task that is judged, which may well fail by aborts of its own. */
  readonly fromOutsideTask?: boolean;
  /** Whether anybody had a signal that it aborted, and so could have cut a request with it. Default: `true`. */
  readonly wasHandedOut?: (() => boolean) | undefined;
  /** Set if it is the task's own timeout, which fails the task whatever that does next. */
  readonly failure?: Error;
}

/** The legacy number of a DOMException whose name is `AbortError`. */
export const ABORT_CODE = 20;

class AbortError extends Error {
  static {
    defineHidden(AbortError.prototype, 'name', 'AbortError');
    // The platform's own AbortError has this code. Without it, Elasticsearch takes an abort for a dead connection.
    defineHidden(AbortError.prototype, 'code', ABORT_CODE);
  }
}

class TimeoutError extends Error {
  static {
    defineHidden(TimeoutError.prototype, 'name', 'TimeoutError');
  }
}

/** The reason for a stop that is not a failure in itself. */
export function abortError(message: string, options?: ErrorOptions): Error {
  return new AbortError(message, options);
}

/** The failure of something that took longer than `ms`. */
export function timeoutError(ms: number, detail = ''): Error {
  return new TimeoutError(`timed out after ${ms} ms${detail}`);
}

/** An abort that comes from no signal. */
export function ownAbort(reason: unknown): Abort {
  return { reason, wasHandedOut: () => false };
}

/** The abort of a task that took longer than `ms`. */
export function timeoutAbort(ms: number): Abort {
  const failure = timeoutError(ms);
  return { ...ownAbort(failure), failure };
}

/** The reason for a cancel that follows from a failure. */
export function cancelledBy(cause: unknown): Error {
  return abortError('The group was cancelled by a failure', { cause });
}

/** The failure of a task that nobody waits for any more. */
export function abandonedError(message: string): Error {
  return coded('MERROR_ABANDONED', new Error(message));
}

/** Whether an error is a reason that this library aborted with. A failure behind it was recorded already. */
export function isOwnReason(error: Error): boolean {
  return passes(() => error instanceof AbortError || error instanceof TimeoutError);
}
