import type { Backlog } from '../run/backlogs/backlog.js';
import { type Call, CallUnit } from '../run/call-unit.js';
import type { Recorder } from '../run/run-errors.js';
import type { Unit } from '../run/unit.js';
import { Queue } from '../support/queue.js';

/** The calls of a group. Each becomes a unit only when its turn comes, as that takes more memory. */
export class CallQueue implements Backlog {
  readonly #calls = new Queue<Call>();

  get size(): number {
    return this.#calls.size;
  }

  push(call: Call): void {
    this.#calls.push(call);
  }

  hasNext(): boolean {
    return this.#calls.size > 0;
  }

  take(errors: Recorder): Unit {
    return new CallUnit(this.#calls.shift(), errors);
  }

  clear(): void {
    this.#calls.clear();
  }
}
