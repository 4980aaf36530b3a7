import type { Recorder } from '../run-errors.js';
import type { Unit } from '../unit.js';

/** The tasks of a run that have not started. It says what may start next, and wakes its run when that changes. */
export interface Backlog {
  /** How many tasks wait, whether or not they may start. */
  readonly size: number;
  /** Whether its source could be asked for another. */
  readonly canPull?: boolean | undefined;
  /** Whether one may start now. */
  hasNext(): boolean;
  /** Takes out that one. Its errors go to `errors`. */
  take(errors: Recorder): Unit;
  /** Asks the source for a task, which may come later. Only for when there is no next. */
  pull?(): void;
  /** Skips all that wait. */
  clear(): void;
}
