import { Queue } from '../../support/queue.js';
import { type Backlog, BacklogLayer, roomIn } from '../backlogs/backlog.js';
import type { RunCore } from '../node.js';
import type { RunErrors } from '../run-errors.js';
import { NO_KEY, type Unit } from '../unit.js';
import { Lane } from './lane.js';

/** While this many times the limit wait to be retried, the server is likely down, and no new task starts. */
const HELD_PER_SLOT = 8;

/** A layer that keeps tasks through a back-off or a pause, and then gives them out first. All are in one lane. */
export class Lanes extends BacklogLayer {
  protected readonly run: RunCore;
  protected readonly keyless = new Lane(NO_KEY, Infinity, false);
  /** Those whose wait is over. */
  protected readonly due = new Queue<Unit>();
  /** Those in their back-off, with what stops the wait of each. */
  readonly #held = new Map<Unit, () => void>();
  readonly #paused = new Set<Lane>();
  #parked = 0;

  constructor(inner: Backlog, run: RunCore) {
    super(inner);
    this.run = run;
  }

  override get size(): number {
    return this.inner.size + this.#held.size + this.due.size + this.#parked;
  }

  override get canPull(): boolean | undefined {
    return this.takesNew && this.inner.canPull;
  }

  override hasNext(): boolean {
    return this.due.size > 0 || (this.takesNew && this.inner.hasNext());
  }

  override take(errors: RunErrors): Unit {
    return this.due.size > 0 ? this.due.shift() : this.inner.take(errors);
  }

  override putBack(unit: Unit): boolean {
    const lane = this.#paused.size > 0 ? this.laneOf(unit) : undefined;
    if (!lane?.isPaused) return false;
    (lane.parked ??= []).push(unit);
    this.#parked++;
    return true;
  }

  override room(slots: number, key: unknown): number {
    return this.takesNew ? roomIn(this.inner, slots - this.due.size, key) : 0;
  }

  override clear(): void {
    for (const lane of this.#paused) this.resume(lane);
    for (const unit of this.#held.keys()) if (this.#endHold(unit)) this.due.push(unit);
    while (this.due.size > 0) this.due.shift().end('skipped');
    this.clearNew();
  }

  /** Keeps a unit through a back-off, until `release` or `skip`. Either calls `stopWait`, as does `clear`. */
  hold(unit: Unit, stopWait: () => void): void {
    this.#held.set(unit, stopWait);
  }

  /** Gives a unit that is held out again. */
  release(unit: Unit): void {
    this.#endHold(unit);
    this.due.push(unit);
    this.run.pump();
  }

  /** Ends a unit, if it is held. */
  skip(unit: Unit): void {
    if (!this.#endHold(unit)) return;
    unit.end('skipped');
    this.run.pump();
  }

  laneOf(_unit: Unit): Lane {
    return this.keyless;
  }

  /** Lets nothing start for `ms` in the lane of a unit. */
  pause(unit: Unit, ms: number): void {
    const lane = this.laneOf(unit);
    this.#paused.add(lane);
    lane.pause(ms, () => {
      this.resume(lane);
      this.run.pump();
    });
  }

  protected get takesNew(): boolean {
    const held = this.#held.size;
    return !this.keyless.isPaused && (held === 0 || held < HELD_PER_SLOT * this.run.concurrency);
  }

  protected resume(lane: Lane): void {
    const parked = lane.resume();
    this.#paused.delete(lane);
    this.#parked -= parked.length;
    for (const unit of parked) this.due.push(unit);
  }

  /** Skips those that were never given out. */
  protected clearNew(): void {
    this.inner.clear();
  }

  #endHold(unit: Unit): boolean {
    this.#held.get(unit)?.();
    return this.#held.delete(unit);
  }
}
