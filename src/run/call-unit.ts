import { AsyncResource } from 'node:async_hooks';
import { type Batch, nest } from '../errors/batch.js';
import type { Place } from '../errors/entry.js';
import { stillHeld } from '../support/still-held.js';
import { read } from '../support/untrusted.js';
import type { Task } from './options.js';
import type { RunErrors } from './run-errors.js';
import type { Outcome } from './outcome.js';
import { NO_KEY, type AttemptOverrides, type Unit } from './unit.js';

/** A function to call later, in the async context of now. */
export class Call extends AsyncResource {
  readonly fn: (task: Task) => unknown;
  readonly place: Place;
  readonly key: unknown;

  constructor(fn: (task: Task) => unknown, place: Place, key: unknown = NO_KEY) {
    super('merror.Task');
    this.fn = fn;
    this.place = place;
    this.key = key;
  }
}

/** The unit that makes a call. */
export class CallUnit implements Unit {
  readonly place: Place;
  readonly overrides: AttemptOverrides | undefined;
  readonly mayStart = true;
  /** Its context holds the task that added this one, which would hold the one before it, and so on. */
  #call: Call | undefined;
  readonly #errors: RunErrors;
  #onEnd: Unit['end'] | undefined;

  constructor(call: Call, errors: RunErrors, overrides?: AttemptOverrides, onEnd?: Unit['end']) {
    this.place = call.place;
    this.overrides = overrides;
    this.#call = call;
    this.#errors = errors;
    this.#onEnd = onEnd;
  }

  get context(): AsyncResource {
    return stillHeld(this.#call);
  }

  get key(): unknown {
    return this.#call?.key;
  }

  get name(): unknown {
    return read(this.#call?.fn, 'name');
  }

  call(task: Task): unknown {
    const { fn } = stillHeld(this.#call);
    return fn(task);
  }

  record(batch: Batch): boolean {
    return this.#errors.record(nest(this.place, batch));
  }

  end(outcome: Outcome, value?: unknown): void {
    const onEnd = this.#onEnd;
    this.#call = undefined;
    this.#onEnd = undefined;
    onEnd?.(outcome, value);
  }
}
