import type { Stats } from '../options.js';
import type { RunErrors } from '../run-errors.js';
import type { Unit } from '../unit.js';

/**
 * The tasks of a run that have not started. It says what may start next, and wakes its run when that changes.
 * Asking it changes nothing: `size`, `canPull`, `stats`, `hasNext` and `room` only answer.
 */
export interface Backlog {
  /** How many tasks wait, whether or not they may start. */
  readonly size: number;
  /** Whether its source could be asked for another. */
  readonly canPull?: boolean | undefined;
  /** The counts, if a layer keeps them. */
  readonly stats?: Stats | undefined;
  /** Lets a layer take tasks from the backlog inside it, to have `count` to choose among. It comes before `hasNext` and `room`. */
  fill?(count: number): void;
  /** Whether one may start now. */
  hasNext(): boolean;
  /** Takes out that one. Its errors go to `errors`. */
  take(errors: RunErrors): Unit;
  /** Takes a unit back, just before its start, if it has to wait after all. Returns whether it did. */
  putBack?(unit: Unit): boolean;
  /** Asks the source for a task, which may come later. Only for when there is no next. */
  pull?(): void;
  /** How many more tasks of this key could start, given so many free slots. Default: those that `size` leaves. */
  room?(slots: number, key: unknown): number;
  /** Called when all that can start has started. `isAwaited` says whether anything outside it waits for a turn. */
  afterStarts?(isAwaited: boolean): void;
  /** Skips all that wait. Once the run is cancelled it is called at every `pump`, also from within itself. */
  clear(): void;
}

/** No source is pulled, and no `ready` is woken, while this many tasks wait. */
export const MAX_WAITING = 1024;

/** `backlog.room`, or its default. */
export function roomIn(backlog: Backlog, slots: number, key: unknown): number {
  return backlog.room ? backlog.room(slots, key) : slots - backlog.size;
}

/** A backlog around another, to which it passes on all that a subclass does not override. It must have every member. */
export class BacklogLayer implements Backlog, Record<keyof Backlog, unknown> {
  protected readonly inner: Backlog;

  constructor(inner: Backlog) {
    this.inner = inner;
  }

  get size(): number {
    return this.inner.size;
  }

  get canPull(): boolean | undefined {
    return this.inner.canPull;
  }

  get stats(): Stats | undefined {
    return this.inner.stats;
  }

  fill(count: number): void {
    this.inner.fill?.(count);
  }

  hasNext(): boolean {
    return this.inner.hasNext();
  }

  take(errors: RunErrors): Unit {
    return this.inner.take(errors);
  }

  putBack(unit: Unit): boolean {
    return this.inner.putBack?.(unit) ?? false;
  }

  pull(): void {
    this.inner.pull?.();
  }

  /** The tasks that this layer holds have a claim on the slots too. */
  room(slots: number, key: unknown): number {
    return roomIn(this.inner, slots - (this.size - this.inner.size), key);
  }

  afterStarts(isAwaited: boolean): void {
    this.inner.afterStarts?.(isAwaited);
  }

  clear(): void {
    this.inner.clear();
  }
}
