import type { PacedLane } from '../lanes/pace.js';

/** Tasks may wait for each other, so that no success can come until the limit has risen by itself. */
const RECOVERY_MS = 10_000;

/** A limit on a lane's calls that is below the user's. Time raises it by one every 10 s without a refusal. */
export class LoweredLimit {
  readonly #lane: PacedLane;
  /** It has fractions, of which the lane counts only the whole part. */
  #value = Infinity;
  /** Where lowering began. Past that, time raises it only while it holds a task back. */
  #start = 0;
  #stopTimer: (() => void) | undefined;

  constructor(lane: PacedLane) {
    this.#lane = lane;
  }

  /** `Infinity` while it is not lowered. */
  get value(): number {
    return this.#value;
  }

  /** Lowers it by what `cutOf` gives. It starts from the user's limit, or with none from the number that run. */
  lower(cutOf: (limit: number) => number): void {
    const { usersLimit, running } = this.#lane;
    const most = usersLimit < Infinity ? usersLimit : running;
    const limit = Math.min(this.#value, most);
    this.#start = Math.max(this.#start, most);
    this.#value = Math.max(1, limit - cutOf(limit));
    this.#stopRecovery();
    this.#recoverLater();
  }

  raise(amount: number): void {
    this.#value += amount;
    if (this.#value >= this.#lane.usersLimit) this.lift();
  }

  /** Call it at each start: if that has used up the limit, time is going to raise it. */
  callStarted(): void {
    if (this.#lane.running + 1 > this.#value) this.#recoverLater();
  }

  lift(): void {
    this.#value = Infinity;
    this.#stopRecovery();
  }

  #recoverLater(): void {
    this.#stopTimer ??= this.#lane.setTimer(RECOVERY_MS, () => {
      this.#stopTimer = undefined;
      this.#value++;
      if (this.#value < this.#start) this.#recoverLater();
    });
  }

  #stopRecovery(): void {
    this.#stopTimer?.();
    this.#stopTimer = undefined;
  }
}
