import type { FailedCall, Pace, PacedLane, ParkingOrder } from '../lanes/pace.js';

// A refusal takes a fifth off the limit. Where that is small, a success's one more is a large step, so it takes more.
const CUT_SHARE = 0.2;
const MIN_CUT = 1.5;
const RECOVERY_MS = 10_000;
const MAX_LOSSES = 8;
const MAX_GUESSED_PAUSE = 500;

/** Each refusal lowers the limit, and each success raises it. */
export class BriskPace implements Pace {
  limit = Infinity;
  order: ParkingOrder = 'newest retry first';
  readonly #lane: PacedLane;
  readonly #maxPause: number;
  #start = 0;
  #losses = 0;
  #stopClock: (() => void) | undefined;

  constructor(lane: PacedLane, maxPause: number) {
    this.#lane = lane;
    this.#maxPause = maxPause;
  }

  callStarted(): void {
    if (this.#lane.running + 1 > this.limit) this.#recover();
  }

  callSucceeded(): void {
    this.#losses = 0;
    this.order = 'oldest retry first';
    this.limit++;
    if (this.limit >= this.#lane.usersLimit) this.#lift();
  }

  callFailed(_task: object, { isRefusal, retryAfter, delay }: FailedCall): void {
    if (isRefusal) this.#cut();
    if (retryAfter && retryAfter <= this.#maxPause) this.#lane.pause(retryAfter);
    if (delay === undefined) {
      this.#losses++;
      if (this.#losses >= MAX_LOSSES) this.#lift();
    } else if (isRefusal && retryAfter === undefined && this.limit === 1) {
      this.#lane.pause(Math.min(delay, MAX_GUESSED_PAUSE));
    }
  }

  stop(): void {
    this.#stopClock?.();
    this.#stopClock = undefined;
  }

  #cut(): void {
    if (this.#losses >= MAX_LOSSES) return;
    const { usersLimit, running } = this.#lane;
    const most = usersLimit < Infinity ? usersLimit : running;
    this.#start = Math.max(this.#start, most);
    const limit = Math.min(this.limit, most);
    this.limit = Math.max(1, limit - Math.max(limit * CUT_SHARE, MIN_CUT));
    this.stop();
    this.#recover();
  }

  #recover(): void {
    this.#stopClock ??= this.#lane.setTimer(RECOVERY_MS, () => {
      this.#stopClock = undefined;
      this.limit++;
      if (this.limit < this.#start) this.#recover();
    });
  }

  #lift(): void {
    this.limit = Infinity;
    this.stop();
  }
}
