import { handOver } from '../../collect/uncollected.js';
import { labelled } from '../../errors/batch.js';
import { pathText } from '../../errors/describe.js';
import type { Place } from '../../errors/entry.js';
import { abandonedError } from '../../errors/reasons.js';
import { Queue } from '../../support/queue.js';
import { oneLine } from '../../support/text.js';
import { BacklogLayer } from '../backlogs/backlog.js';
import type { Parking } from '../lanes/parking.js';
import type { RunCore } from '../run-core.js';
import type { RunErrors } from '../run-errors.js';
import type { Unit } from '../unit.js';
import { AttemptUnit } from './attempt-unit.js';
import { RetriedTask, type RetryHost } from './retried-task.js';
import type { RetryPolicy } from './retry-policy.js';

/**
 * The `retry` option: a layer that makes a `RetriedTask` of each new task, and gives out its attempts. It keeps a later
 * attempt through its back-off, and then gives it out before any other task.
 */
export class Retries extends BacklogLayer implements RetryHost {
  readonly run: RunCore;
  readonly policy: RetryPolicy;
  readonly holding = new Set<AttemptUnit>();
  readonly #parking: Parking;
  /** The attempts in their back-off, with what stops the wait of each. */
  readonly #backingOff = new Map<AttemptUnit, () => void>();
  /** The attempts whose back-off is over. */
  readonly #ready = new Queue<AttemptUnit>();
  #hasWarnedOfOverlap = false;

  constructor(parking: Parking, run: RunCore, policy: RetryPolicy) {
    super(parking);
    this.#parking = parking;
    this.run = run;
    this.policy = policy;
  }

  override get size(): number {
    return this.#parking.size + this.#backingOff.size + this.#ready.size;
  }

  override hasNext(): boolean {
    return this.#ready.size > 0 || this.#parking.hasNext();
  }

  override take(errors: RunErrors): Unit {
    if (this.#ready.size > 0) return this.#takeReady();
    const unit = this.#parking.take(errors);
    // An attempt that was parked comes this way again.
    return unit instanceof AttemptUnit ? unit : new RetriedTask(unit, this.#parking.laneOf(unit), this).attempt;
  }

  override room(slots: number, key: unknown): number {
    // A task that is backing off has no claim on a slot.
    return this.#parking.room(slots - this.#ready.size, key);
  }

  override afterStarts(isAwaited: boolean): void {
    this.#parking.afterStarts(isAwaited || this.#ready.size > 0);
  }

  override clear(): void {
    for (const attempt of this.holding) {
      this.holding.delete(attempt);
      attempt.context.runInAsyncScope(() => attempt.runCancelled());
    }
    // Each of these records the failure that it was to mend. Those that have waited longest go first.
    this.#skipReady();
    this.#parking.skipParked();
    for (const attempt of this.#backingOff.keys()) {
      this.#endBackOff(attempt);
      attempt.end('skipped');
    }
    this.#parking.clear();
  }

  holdBack(attempt: AttemptUnit, stopWait: () => void): void {
    this.#backingOff.set(attempt, stopWait);
    this.#parking.laneOf(attempt).backOffStarted();
  }

  release(attempt: AttemptUnit): void {
    this.#endBackOff(attempt);
    this.#ready.push(attempt);
    this.#parking.laneOf(attempt).taskQueued('retry');
    this.run.pump();
  }

  callOff(attempt: AttemptUnit): void {
    if (!this.#backingOff.has(attempt)) return;
    this.#endBackOff(attempt);
    attempt.end('skipped');
    this.run.pump();
  }

  /** Tells `onUncollected`, once, that a task is tried again while an earlier attempt of it still runs. */
  warnOfOverlap(place: Place): void {
    if (this.#hasWarnedOfOverlap) return;
    this.#hasWarnedOfOverlap = true;
    const name = oneLine(pathText([...labelled(this.run.node.label).path, ...place.path]), 200) || 'a task';
    const why = 'an attempt was still running when the next began, so its work may land twice or out of order';
    handOver({ error: abandonedError(`abandoned ${name}: ${why}`), path: [] });
  }

  #endBackOff(attempt: AttemptUnit): void {
    const stopWait = this.#backingOff.get(attempt);
    stopWait?.();
    this.#backingOff.delete(attempt);
    this.#parking.laneOf(attempt).backOffEnded();
  }

  #skipReady(): void {
    while (this.#ready.size > 0) this.#takeReady().end('skipped');
  }

  #takeReady(): AttemptUnit {
    const attempt = this.#ready.shift();
    this.#parking.laneOf(attempt).taskDequeued('retry');
    return attempt;
  }
}
