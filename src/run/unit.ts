import type { AsyncResource } from 'node:async_hooks';
import type { Batch } from '../errors/batch.js';
import type { Place } from '../errors/entry.js';
import type { Abort } from '../errors/reasons.js';
import type { Lane } from './lanes/lane.js';
import type { Task } from './options.js';
import type { Origin, Outcome } from './outcome.js';

/** The key of a task that has none. In a fan-out, `undefined` is a key like any other. */
export const NO_KEY: unique symbol = Symbol('no key');

/** How the attempts of one unit differ from the others of their run. */
export interface AttemptOverrides {
  readonly timeout?: number;
  readonly grace?: number;
  readonly cascades?: boolean;
  /** Whether it only serves its run, as a body or a source does, and so is not named among what still runs. */
  readonly isAssistant?: boolean;
  /** An abort of somebody else's whose echoes are no failure either. */
  readonly echoes?: Abort;
}

/**
 * The work for one item, `go`, cleanup or stop. A `TaskAttempt` calls it, and the unit decides what becomes of the
 * errors and the outcome. At its end it lets go of its work, for the reason given at `RunNode`.
 */
export interface Unit {
  /** The async context of the call that gave it. Read it before the end. */
  readonly context: AsyncResource;
  /** Where its errors go. Reading it may call `itemLabel`. */
  readonly place: Place;
  /** Only in a fan-out. */
  readonly index?: number | undefined;
  readonly item?: unknown;
  /** What `perKey` goes by. Reading it may call the user's `key`, and throw. */
  readonly key?: unknown;
  /** The name of its function, for when a label is missing. */
  readonly name?: unknown;
  readonly overrides?: AttemptOverrides | undefined;
  /** Under `perKey`: the lane of its key, until it ends. */
  readonly lane?: Lane | undefined;
  /** Under `retry`: which of its task's attempts it stands for, from 1. */
  readonly attemptNumber?: number | undefined;
  /** Under `retry`: an object that is the same for all the attempts of its task, until it ends. */
  readonly retriedTask?: object | undefined;
  /** If this is false when its turn comes, it ends as `skipped`. */
  readonly mayStart: boolean;
  call(task: Task): unknown;
  /** Takes errors of an attempt, which can be after the end. Returns false if they went uncollected. */
  record(batch: Batch, origin: Origin): boolean;
  /**
   * Called when a function that had timed out has finished: before `end`, or after it if it was abandoned. It has
   * `succeeded` only if it cannot have noticed the abort, which might have cut its work short.
   */
  finishedLate?(timeout: Error, outcome: Outcome, value: unknown): void;
  /** Called once, after the errors were recorded. */
  end(outcome: Outcome, value?: unknown, wasAbandoned?: boolean): void;
}

/** A unit around another, to which it passes on all that a subclass does not override. It must have every member. */
export class UnitLayer implements Unit, Record<keyof Unit, unknown> {
  protected readonly inner: Unit;

  constructor(inner: Unit) {
    this.inner = inner;
  }

  get context(): AsyncResource {
    return this.inner.context;
  }

  get place(): Place {
    return this.inner.place;
  }

  get index(): number | undefined {
    return this.inner.index;
  }

  get item(): unknown {
    return this.inner.item;
  }

  get key(): unknown {
    return this.inner.key;
  }

  get name(): unknown {
    return this.inner.name;
  }

  get overrides(): AttemptOverrides | undefined {
    return this.inner.overrides;
  }

  get lane(): Lane | undefined {
    return this.inner.lane;
  }

  get attemptNumber(): number | undefined {
    return this.inner.attemptNumber;
  }

  get retriedTask(): object | undefined {
    return this.inner.retriedTask;
  }

  get mayStart(): boolean {
    return this.inner.mayStart;
  }

  call(task: Task): unknown {
    return this.inner.call(task);
  }

  record(batch: Batch, origin: Origin): boolean {
    return this.inner.record(batch, origin);
  }

  finishedLate(timeout: Error, outcome: Outcome, value: unknown): void {
    this.inner.finishedLate?.(timeout, outcome, value);
  }

  end(outcome: Outcome, value?: unknown, wasAbandoned?: boolean): void {
    this.inner.end(outcome, value, wasAbandoned);
  }
}
