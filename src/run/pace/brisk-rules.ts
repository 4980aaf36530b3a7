import type { FailedCall, PacedLane, ParkingOrder } from '../lanes/pace.js';
import { LoweredLimit } from './lowered-limit.js';
import type { Rules } from './rules.js';

// A refusal takes a fifth off the limit. Where that is small, a success's one more is a large step, so it takes more.
const CUT_SHARE = 0.2;
const MIN_CUT = 1.5;
/** How long a lane pauses at most for a refusal that does not say how long. */
const MAX_GUESSED_PAUSE = 500;
/** After so many tasks in a row have used up their attempts, slowing down is not what the server needs. */
const MAX_LOSSES = 8;

/** The rules without `patience`. They find the pace of a quota that is renewed within seconds, and else give up soon. */
export class BriskRules implements Rules {
  readonly #lane: PacedLane;
  readonly #limit: LoweredLimit;
  #hasSeenSuccess = false;
  #lossesInARow = 0;

  constructor(lane: PacedLane) {
    this.#lane = lane;
    this.#limit = new LoweredLimit(lane);
  }

  get limit(): number {
    return this.#limit.value;
  }

  /** While nothing succeeds, a few tasks use up their attempts. That shows soon whether slowing down helps at all. */
  get order(): ParkingOrder {
    return this.#hasSeenSuccess ? 'oldest retry first' : 'newest retry first';
  }

  started(): void {
    this.#limit.callStarted();
  }

  succeeded(): void {
    this.#hasSeenSuccess = true;
    this.#lossesInARow = 0;
    this.#limit.raise(1);
  }

  refused(_call: number, { retryAfter, delay }: FailedCall): void {
    if (this.#lossesInARow >= MAX_LOSSES) return;
    this.#limit.lower((limit) => Math.max(limit * CUT_SHARE, MIN_CUT));
    // Down to one at a time, a pause is the only way left to go slower. A `Retry-After` of 0 is one that was rounded down.
    if (this.limit === 1 && !retryAfter) this.#lane.pause(Math.min(delay, MAX_GUESSED_PAUSE));
  }

  taskLost(): void {
    this.#lossesInARow++;
    if (this.#lossesInARow >= MAX_LOSSES) this.reset();
  }

  reset(): void {
    this.#limit.lift();
  }
}
