import type { Backlog } from '../run/backlogs/backlog.js';
import { type Call, CallUnit } from '../run/call-unit.js';
import type { RunErrors } from '../run/run-errors.js';
import type { Unit } from '../run/unit.js';
import { Queue } from '../support/queue.js';

/** The calls of a group. Each becomes a unit only when its turn comes, as that takes more memory. */
export class CallQueue extends Queue<Call> implements Backlog {
  hasNext(): boolean {
    return this.size > 0;
  }

  take(errors: RunErrors): Unit {
    return new CallUnit(this.shift(), errors);
  }
}
