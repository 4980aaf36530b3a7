import { enterScope } from '../../collect/enter-scope.js';
import { unpack } from '../../errors/batch.js';
import type { Abort } from '../../errors/reasons.js';
import type { Attempt } from '../attempt.js';
import { handleOf } from '../handle.js';
import type { Task } from '../options.js';
import type { Gate, GateListener } from './gate.js';

/** The `throttle` option. An attempt that has passed the gate behind waits here, and none overtakes it. */
export class Throttle implements Gate {
  readonly #inner: Gate;
  readonly #throttle: (task: Task, ...item: never[]) => unknown;
  readonly #listener: GateListener;
  #waiting: Attempt | undefined;

  constructor(inner: Gate, throttle: (task: Task, ...item: never[]) => unknown, listener: GateListener) {
    this.#inner = inner;
    this.#throttle = throttle;
    this.#listener = listener;
  }

  get room(): number {
    return this.#inner.room;
  }

  get intake(): number {
    return this.#waiting ? 0 : Math.min(this.#inner.intake, 1);
  }

  isOpen(): boolean {
    return !this.#waiting && this.#inner.isOpen();
  }

  admit(attempt: Attempt): boolean {
    const { context, index, item } = attempt.unit;
    const throttle = this.#throttle;
    this.#inner.admit(attempt);
    this.#waiting = attempt;
    const task = handleOf(attempt, index);
    const ask = (): Promise<unknown> =>
      new Promise((resolve) => resolve(index === undefined ? throttle(task) : throttle(task, item as never)));
    enterScope(context, attempt, ask).then(
      () => this.#answered(attempt),
      (thrown: unknown) => {
        if (!this.#answered(attempt, { thrown })) context.runInAsyncScope(() => attempt.report(unpack(thrown)));
      },
    );
    return false;
  }

  release(attempt: Attempt, wasAbandoned: boolean): void {
    this.#inner.release(attempt, wasAbandoned);
  }

  request(): void {
    if (!this.#waiting) this.#inner.request();
  }

  rest(): void {
    this.#inner.rest();
  }

  cancel(abort: Abort): void {
    const attempt = this.#waiting;
    this.#waiting = undefined;
    if (attempt) this.#listener.turnedAway(attempt);
    attempt?.abort(abort);
  }

  /** Returns false if the attempt was turned away meanwhile. */
  #answered(attempt: Attempt, refusal?: { thrown: unknown }): boolean {
    if (this.#waiting !== attempt) return false;
    this.#waiting = undefined;
    this.#listener.admitted(attempt, refusal);
    return true;
  }
}
