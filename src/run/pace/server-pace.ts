import type { FailedCall, Pace, PacedLane, ParkingOrder } from '../lanes/pace.js';
import { BriskRules } from './brisk-rules.js';
import { ItemFaults } from './item-faults.js';
import { PatientRules } from './patient-rules.js';
import type { Rules } from './rules.js';

/** The options of `retry` that bear on a pace. */
export interface PaceOptions {
  readonly patience: number;
  /** A `Retry-After` that is longer fails its task, and pauses nothing. */
  readonly maxRetryAfter: number;
}

/** The pace of one lane. It obeys `Retry-After`, and leaves the rest to its rules unless the items are to blame. */
export class ServerPace implements Pace {
  readonly #lane: PacedLane;
  readonly #maxPause: number;
  readonly #rules: Rules;
  readonly #itemFaults = new ItemFaults();
  /** The number of each task's latest call. */
  readonly #calls = new WeakMap<object, number>();
  #newestCall = 0;

  constructor(lane: PacedLane, { patience, maxRetryAfter }: PaceOptions) {
    this.#lane = lane;
    this.#maxPause = maxRetryAfter;
    this.#rules = patience > 0 ? new PatientRules(lane, patience, maxRetryAfter) : new BriskRules(lane);
  }

  get limit(): number {
    return this.#rules.limit;
  }

  get order(): ParkingOrder {
    return this.#rules.order;
  }

  callStarted(task: object): void {
    this.#newestCall++;
    this.#calls.set(task, this.#newestCall);
    this.#itemFaults.started(task);
    this.#rules.started(this.#newestCall);
  }

  callSucceeded(task: object): void {
    const call = this.#calls.get(task) ?? 0;
    this.#itemFaults.succeeded(task, call);
    this.#rules.succeeded(call);
  }

  callFailed(task: object, failure: FailedCall): void {
    if (failure.isRefusal) this.#refused(task, failure);
    if (failure.isLast) this.#rules.taskLost?.();
  }

  stop(): void {
    this.#rules.reset();
  }

  #refused(task: object, refusal: FailedCall): void {
    const { retryAfter } = refusal;
    if (retryAfter && retryAfter <= this.#maxPause) this.#lane.pause(retryAfter);
    const callNumber = this.#calls.get(task) ?? 0;
    this.#itemFaults.refused(task, { callNumber, newestCallNumber: this.#newestCall, running: this.#lane.running });
    if (this.#itemFaults.areToBlame) this.#rules.reset();
    else this.#rules.refused(callNumber, refusal);
  }
}
