import type { RunBranch } from '../collect/scope.js';
import type { Place } from '../errors/batch.js';
import type { Abort } from './abort.js';
import type { Reported } from './reported.js';

/** What few tasks need. It is made on first use, so that the many stay small. */
export class TaskExtras {
  controller: AbortController | undefined;
  abort: Abort | undefined;
  /** The task's own `TimeoutError`, which decides its outcome whatever it does next. */
  timeout: Error | undefined;
  /** Stops the clock that is running: first that of the timeout, then that of the grace. */
  stopClock: (() => void) | undefined;
  /** What the task gave to `addToContext`, and may go on to throw. */
  reported: Reported | undefined;
  /** What was brought out of its runs, which will give it to the task again if they end. */
  takenOver: Reported | undefined;
  runs: Set<RunBranch> | undefined;
  place: Place | undefined;
  /** What the throttle threw, which the task throws in place of being called. */
  refusal: { readonly thrown: unknown } | undefined;
}
