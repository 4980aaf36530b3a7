import type { LimitFunction } from 'p-limit';
import type { BuilderOptions } from '../collect/options.js';
import type { Matcher } from '../errors/matcher.js';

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
  queued: number;
  running: number;
  /** Returned, even if they reported errors on the way. */
  succeeded: number;
  /** Threw, even an ignored error; or timed out; or were abandoned. */
  failed: number;
  /** Threw only an echo of their signal's abort. */
  cancelled: number;
  /** Never started, because the group was cancelled. */
  skipped: number;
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
   * task fails without being called.
   *
   * @example
   * { throttle: pThrottle({ limit: 10, interval: 1000 })(() => {}) }
   */
  throttle?: ((task: Task) => unknown) | undefined;
  /** Called after each task ends. */
  onProgress?: ((stats: Stats) => void) | undefined;
}
