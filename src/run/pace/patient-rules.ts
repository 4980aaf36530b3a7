import type { FailedCall, PacedLane, ParkingOrder } from '../lanes/pace.js';
import { Gap } from './gap.js';
import { LoweredLimit } from './lowered-limit.js';
import type { Rules } from './rules.js';

const CUT_SHARE = 0.2;
/** Near the number of calls that was refused, the limit rises by this much for each round of calls. */
const CAUTIOUS_RISE = 0.2;
/** The longest gap, as a share of `patience`, so that the server is asked a few times before that is over. */
const MAX_GAP_SHARE = 0.2;

/** The rules with `patience`. They trade time for a whole batch, and can wait out a quota that is renewed each minute. */
export class PatientRules implements Rules {
  readonly #lane: PacedLane;
  readonly #patience: number;
  readonly #maxRetryAfter: number;
  readonly #limit: LoweredLimit;
  readonly #gap: Gap;
  #runningAtRefusal = 0;
  #newestRefusedCall = 0;
  /** A success ends the row only if its call began after all of them. An older one says nothing of the server now. */
  #refusalsInARow = 0;
  #hasGivenUp = false;
  /** Stops the timer that runs from the first refusal after a success. */
  #stopPatience: (() => void) | undefined;

  constructor(lane: PacedLane, patience: number, maxRetryAfter: number) {
    this.#lane = lane;
    this.#patience = patience;
    this.#maxRetryAfter = maxRetryAfter;
    this.#limit = new LoweredLimit(lane);
    this.#gap = new Gap(lane, MAX_GAP_SHARE * patience);
  }

  get limit(): number {
    return this.#limit.value;
  }

  /**
   * While the server refuses, each call is likely lost, so no task should spend all its attempts on those. A single
   * refusal is not enough. If every other call is let in, the new tasks would get all of those, and the retries none.
   */
  get order(): ParkingOrder {
    return this.#refusalsInARow > 1 ? 'new task first' : 'oldest retry first';
  }

  started(call: number): void {
    this.#limit.callStarted();
    this.#gap.started(call);
  }

  succeeded(call: number): void {
    this.#hasGivenUp = false;
    this.#stopCountingPatience();
    if (call > this.#newestRefusedCall) this.#refusalsInARow = 0;
    // While the gap holds calls back, a success says nothing for a limit that is not even used.
    const isLimitUnused = this.#gap.isOpen && this.limit >= this.#lane.running + 1;
    const isNearRefusal = Math.abs(this.limit - this.#runningAtRefusal) <= 1;
    if (!isLimitUnused) this.#limit.raise(isNearRefusal ? CAUTIOUS_RISE / this.limit : 1);
    this.#gap.narrow(call);
  }

  refused(call: number, { retryAfter = 0 }: FailedCall): void {
    // A server that is closed for longer than the user will wait fails each task, and going slowly would not save one.
    if (this.#hasGivenUp || retryAfter > this.#maxRetryAfter) return;
    this.#stopPatience ??= this.#lane.setTimer(this.#patience, () => this.#giveUp());
    this.#newestRefusedCall = Math.max(this.#newestRefusedCall, call);
    this.#refusalsInARow++;
    this.#runningAtRefusal = this.#lane.running;
    this.#limit.lower((limit) => limit * CUT_SHARE);
    if (this.limit < 2) this.#gap.widen(call);
  }

  reset(): void {
    this.#refusalsInARow = 0;
    this.#limit.lift();
    this.#gap.close();
    this.#stopCountingPatience();
  }

  /** The server has refused every call for so long that waiting is no use. The tasks get their attempts at full speed. */
  #giveUp(): void {
    this.#hasGivenUp = true;
    this.reset();
  }

  #stopCountingPatience(): void {
    this.#stopPatience?.();
    this.#stopPatience = undefined;
  }
}
