import type { Stats } from '../options.js';
import type { RunErrors } from '../run-errors.js';
import type { Unit } from '../unit.js';

/** The tasks of a run that have not started. It says what may start next, and wakes its run when that changes. */
export interface Backlog {
  /** How many tasks wait, whether or not they may start. */
  readonly size: number;
  /** Whether its source could be asked for another. */
  readonly canPull?: boolean | undefined;
  /** The counts, if a layer keeps them. */
  readonly stats?: Stats | undefined;
  /** Whether one may start now. */
  hasNext(): boolean;
  /** Takes out that one. Its errors go to `errors`. */
  take(errors: RunErrors): Unit;
  /** Asks the source for a task, which may come later. Only for when there is no next. */
  pull?(): void;
  /** How many more tasks of this key could start, given so many free slots. Default: those that `size` leaves. */
  room?(slots: number, key: unknown): number;
  /** Skips all that wait. */
  clear(): void;
}

/** No source is pulled, and no `ready` is woken, while this many tasks wait. */
export const MAX_WAITING = 1024;

/** `backlog.room`, or its default. */
export function roomIn(backlog: Backlog, slots: number, key: unknown): number {
  return backlog.room ? backlog.room(slots, key) : slots - backlog.size;
}
