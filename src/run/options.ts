import type { LimitFunction } from 'p-limit';
import type { BuilderOptions } from '../collect/options.js';
import type { Entry } from '../errors/entry.js';
import type { Matcher } from '../errors/matcher.js';
import type { MultiError } from '../multi-error/multi-error.js';

/** What a task is given. */
export interface Task {
  /**
   * The task's own signal. It aborts on cancellation and on `taskTimeout`, and never after the task has ended.
   * `{ ...task }` has it.
   */
  readonly signal: AbortSignal;
}

/** How many tasks are in each state. The numbers add up to the tasks that were given. */
export interface Stats {
  /** Waiting for a slot, a key, the throttle or a retry. */
  queued: number;
  /** Started, and not yet ended or abandoned. */
  running: number;
  /** Returned, even if they reported errors on the way. */
  succeeded: number;
  /** Threw, even an ignored error; or timed out; or were abandoned. */
  failed: number;
  /** Threw only an echo of their signal's abort. */
  cancelled: number;
  /** Never started, because the group was cancelled or their key had failed. */
  skipped: number;
}

/** How one task ended. `cancelled` threw only an echo of its abort, and `skipped` never started. */
export type Result<R> =
  | { status: 'fulfilled'; value: R }
  | { status: 'rejected'; reason: Error }
  | { status: 'cancelled' }
  | { status: 'skipped' };

/**
 * A callback of up to two arguments. The second is a rest parameter and the whole a method, so that code which passes
 * one argument compiles, and the options of a group and of a fan-out can stand for each other.
 */
export type OptionCallback<A, B, R = void> = { call(first: A, ...second: B[]): R }['call'];

/** Which failures of a task are tried again, and when. If a callback here throws, there is no further attempt. */
export interface RetryOptions {
  /** How many in all, the first included. */
  attempts: number;
  /**
   * The throws and timeouts that are worth another attempt, by the rule of `everyError`.
   * Default: all but an `UnrecoverableError`.
   */
  when?: Matcher | undefined;
  /**
   * Milliseconds before the second attempt. It doubles with each further one, and is multiplied by a random 0.5 to 1.
   * A function gets the failure and the number of the attempt that failed, and gives the least wait, which a
   * `Retry-After` or a slow pace can lengthen. Default: 200.
   */
  delay?: number | ((error: Error, attempt: number) => number) | undefined;
  /** Where the doubling stops. A task fails at once if its `Retry-After` is longer than both this and `patience`. Default: 60,000. */
  maxDelay?: number | undefined;
  /**
   * Called for each attempt that is going to be repeated, with what it threw, what it `reported`, and the wait. The retry also
   * waits for its promise, for at most `maxDelay`. If that rejects by then, there is no further attempt. A timed-out attempt
   * that returns can still call the retry off, so undo partial work at the start of the task, and not here.
   */
  onRetry?: ((retry: Entry & { attempt: number; delay: number; reported?: MultiError }) => unknown) | undefined;
  /**
   * Milliseconds to keep waiting for a server that refuses every call. Make it a little longer than the server's window.
   * The run then slows down as far as it takes, and so trades time for a whole batch. Each refusal still costs
   * its task an attempt. Default: 0, which gives up soon.
   *
   * @example
   * { attempts: 4, when: isTransient, patience: 75_000 } // for a quota that is renewed each minute
   */
  patience?: number | undefined;
  /**
   * More failures that mean "too fast", besides a 429, a `Retry-After` and AWS throttling, by the rule of `everyError`.
   * They are retried whatever `when` says. With `false`, no failure slows the run down, and a task waits out its own
   * `Retry-After` alone.
   *
   * @example
   * { attempts: 4, slowDown: ({ cause }) => cause instanceof Response && cause.status === 503 }
   */
  slowDown?: Matcher | false | undefined;
}

/** How the tasks of one key are run. */
export interface KeyOptions {
  /** How many run at once. At 1 they run in order, retries included, unless `grace` abandons one. Default: 1. */
  concurrency?: number | undefined;
  /** The least milliseconds between two calls of a key, retries included. Waiting for it takes no slot. Default: 0. */
  interval?: number | undefined;
  /**
   * The limits of one key, in place of `concurrency` and `interval`. It is called again for a key that was forgotten
   * because it had nothing to do. If it throws or gives a bad number, that item fails.
   *
   * @example
   * { limitsFor: (host) => (host === 'slow.example' ? { interval: 500 } : undefined) }
   */
  limitsFor?: { ask(key: unknown): Pick<KeyOptions, 'concurrency' | 'interval'> | undefined }['ask'] | undefined;
  /** Skips the rest of a key after an error in it was recorded, a report too. Other keys go on. Default: `false`. */
  failFast?: boolean | undefined;
}

/** How tasks are run and stopped. */
export interface GroupOptions extends BuilderOptions {
  /** How many tasks run at once. A p-limit instance is shared with its other users. Default: `Infinity`. */
  concurrency?: number | LimitFunction | undefined;
  /** Cancels at the first recorded error, or at the nth. An `addToContext` counts too. Default: `false`. */
  failFast?: boolean | number | undefined;
  /** Cancels when it aborts. Its reason is recorded once. */
  signal?: AbortSignal | undefined;
  /** Milliseconds for the whole group. Then it is cancelled, and a `TimeoutError` names what still ran. */
  timeout?: number | undefined;
  /** Milliseconds from each task's start. Then that task is aborted, and fails with a `TimeoutError`. */
  taskTimeout?: number | undefined;
  /** Milliseconds that an aborted task gets to stop, before it is abandoned and named. Default: `Infinity`. */
  grace?: number | undefined;
  /**
   * `true` hands cancellation down: each run that is made inside this one's tasks or body, at any depth, acts as if it
   * had been given the enclosing task's signal too. `false` shields this run, and all inside it, from a `cascade`
   * above. Cleanups and stops are always shielded. Default: as the enclosing run has it, and else off.
   */
  cascade?: boolean | undefined;
  /**
   * More errors that only say that an aborted task has stopped, such as a database driver's. By the rule of
   * `everyError`.
   */
  echo?: Matcher | undefined;
  /**
   * Awaited before each task starts, once there is a slot for it, one call at a time and in order: the place for a rate
   * limiter. The wait is outside `taskTimeout`. Cancelling ends it at once, and the task is skipped. If it throws, that
   * task fails without being called, and `retry` treats that like any other failure.
   *
   * @example
   * { throttle: pThrottle({ limit: 10, interval: 1000 })(() => {}) }
   */
  throttle?: OptionCallback<Task, never, unknown> | undefined;
  /**
   * Tries a task again after a throw or a `taskTimeout`, but not after a report alone or an ignored error. Only the
   * last attempt counts, and its entry has the `earlier` failures. A task that waits holds no slot, and a cancel records
   * its latest failure. An attempt that returns after its timeout, and cannot have noticed it, is not repeated.
   * A 429, a `Retry-After` or AWS throttling lowers how many run, until successes raise that again, and the header pauses the whole
   * run. With `perKey`, both hold for that key alone.
   *
   * @example
   * { retry: { attempts: 3, when: [{ code: 'ECONNRESET' }, { name: 'TimeoutError' }] }, taskTimeout: 5000 }
   */
  retry?: RetryOptions | undefined;
  /**
   * A limit for each `key` that `go` is given, beside `concurrency`. A key's tasks start in order, and one that waits
   * for its key holds no slot. A `throttle` is one queue for all keys.
   */
  perKey?: KeyOptions | undefined;
  /** Called once after each task ends, with its result and its label. Not for those that a cancel skips. */
  onProgress?: OptionCallback<Stats, Result<unknown> & { label?: string | number }> | undefined;
}
