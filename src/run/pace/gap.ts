import type { PacedLane } from '../lanes/pace.js';

const FIRST_MS = 150;
const GROWTH = 1.4;
/** The nth success in a row divides the gap by 1 + n times this, so that a long run of them closes it quickly. */
const SHRINKAGE = 0.2;
const CLOSED_BELOW_MS = 120;

/** A least time between a lane's starts, for a server that one call at a time is still too fast for. */
export class Gap {
  readonly #lane: PacedLane;
  readonly #maxMs: number;
  #ms = 0;
  #successesInARow = 0;
  #newestCall = 0;
  /** Only the calls that began after it last widened say anything of the gap as it is now. */
  #firstCallThatCounts = 0;

  constructor(lane: PacedLane, maxMs: number) {
    this.#lane = lane;
    this.#maxMs = maxMs;
  }

  get isOpen(): boolean {
    return this.#ms > 0;
  }

  started(call: number): void {
    this.#newestCall = call;
    if (this.isOpen) this.#lane.pause(this.#ms);
  }

  widen(call: number): void {
    if (call < this.#firstCallThatCounts) return;
    this.#firstCallThatCounts = this.#newestCall + 1;
    this.#successesInARow = 0;
    this.#ms = Math.min(Math.max(FIRST_MS, GROWTH * this.#ms), this.#maxMs);
    this.#lane.pause(this.#ms);
  }

  narrow(call: number): void {
    if (call < this.#firstCallThatCounts) return;
    this.#successesInARow++;
    this.#ms /= 1 + SHRINKAGE * this.#successesInARow;
    if (this.#ms < CLOSED_BELOW_MS) this.close();
  }

  close(): void {
    this.#ms = 0;
  }
}
