import { Queue } from '../../support/queue.js';
import { type Backlog, BacklogLayer, roomIn } from '../backlogs/backlog.js';
import type { RunCore } from '../run-core.js';
import type { RunErrors } from '../run-errors.js';
import { NO_KEY, type Unit } from '../unit.js';
import { Clocks } from './clocks.js';
import { Lane } from './lane.js';
import { Pace } from './pace.js';

/** While this many times the limit wait to be retried, the server is likely down, and no new task starts. */
export const HELD_PER_SLOT = 8;

/** A layer that keeps tasks through a back-off, or while their lane has no room, and then gives them out first. */
export class Lanes extends BacklogLayer {
  protected readonly run: RunCore;
  /** Without `perKey`, this is the lane of all. */
  protected readonly keyless = new Lane(NO_KEY, Infinity, 0, false);
  readonly #clocks = new Clocks();
  /** Those in their back-off, with what stops the wait of each. */
  readonly #held = new Map<Unit, () => void>();
  /** Those whose back-off is over. */
  readonly #due = new Queue<Unit>();
  /** The lanes that have parked tasks, and those of them that have had room since. */
  readonly #parking = new Set<Lane>();
  readonly #line = new Queue<Lane>();
  #parked = 0;
  #tookParkedLast = false;

  constructor(inner: Backlog, run: RunCore) {
    super(inner);
    this.run = run;
  }

  override get size(): number {
    return this.inner.size + this.#held.size + this.#due.size + this.#parked;
  }

  /** A run that has nothing else must learn whether its source has ended, or it would sit out a pause for nothing. */
  override get canPull(): boolean | undefined {
    return this.inner.canPull && (this.takesNew() || this.size + this.run.running === 0);
  }

  override fill(count: number): void {
    while (this.#line.size > 0 && this.#line.first.room <= 0) this.#line.shift().isInLine = false;
    super.fill(count);
  }

  override hasNext(): boolean {
    return this.#due.size + this.#line.size > 0 || this.hasNew();
  }

  override take(errors: RunErrors): Unit {
    this.#tookParkedLast = this.#due.size === 0 && this.#line.size > 0;
    if (!this.#tookParkedLast) return this.#due.size > 0 ? this.#due.shift() : this.takeNew(errors);
    const lane = this.#line.shift();
    const unit = lane.unpark();
    this.#parked--;
    lane.isInLine = false;
    if (lane.parked > 0) this.offer(lane);
    else this.#parking.delete(lane);
    return unit;
  }

  override putBack(unit: Unit): boolean {
    const lane = this.laneOf(unit);
    if (!lane.park(unit, this.#tookParkedLast)) return false;
    this.#parking.add(lane);
    this.#parked++;
    return true;
  }

  override room(slots: number, key: unknown): number {
    const inner = roomIn(this.inner, slots - this.#due.size - this.#line.size, key);
    return this.takesNew() ? Math.min(inner, this.laneRoom(key)) : 0;
  }

  override afterStarts(isAwaited: boolean): void {
    this.#clocks.setNeeded(isAwaited || this.size > 0 || this.inner.canPull === true);
    super.afterStarts(isAwaited);
  }

  override clear(): void {
    for (const lane of this.#parking) while (lane.parked > 0) this.#due.push(lane.unpark());
    for (const unit of this.#held.keys()) if (this.#endHold(unit)) this.#due.push(unit);
    this.#parked = 0;
    this.#parking.clear();
    this.#line.clear();
    this.#clocks.clear();
    while (this.#due.size > 0) this.#due.shift().end('skipped');
    this.clearNew();
  }

  /** Keeps a unit through a back-off, until `release` or `skip`. Either calls `stopWait`, as does `clear`. */
  hold(unit: Unit, stopWait: () => void): void {
    this.#held.set(unit, stopWait);
  }

  /** Gives a unit that is held out again. */
  release(unit: Unit): void {
    this.#endHold(unit);
    this.#due.push(unit);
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

  /** Counts a try that is being called. */
  started(lane: Lane): void {
    if (++lane.running + 1 > (lane.pace?.limit ?? Infinity)) lane.pace?.recover();
  }

  /** Counts a try that has ended, once its lane has heard of a refusal. */
  ended(lane: Lane, hasSucceeded: boolean): void {
    lane.running--;
    if (hasSucceeded) lane.pace?.succeeded(this.#usersLimit(lane));
    this.offer(lane);
  }

  /** Lowers a lane's pace, for a refusal of one of its running tries. */
  slowDown(lane: Lane): void {
    const limit = this.#usersLimit(lane);
    (lane.pace ??= new Pace(this.#clocks, () => this.#reopen(lane))).refused(limit < Infinity ? limit : lane.running);
  }

  /** Lets nothing start in a lane for `ms`. Pauses that overlap end with the last. */
  pause(lane: Lane, ms: number): void {
    lane.pauses++;
    this.#clocks.set(ms, () => --lane.pauses === 0 && this.#reopen(lane));
  }

  /** Hears that a lane may have room again. */
  protected offer(lane: Lane): void {
    if (lane.isInLine || lane.parked === 0) return;
    lane.isInLine = true;
    this.#line.push(lane);
  }

  // These five are about the tasks that were never given out.
  protected takesNew(): boolean {
    return this.keyless.room > 0 && (this.#held.size === 0 || this.#held.size < HELD_PER_SLOT * this.run.concurrency);
  }

  protected laneRoom(_key: unknown): number {
    return this.keyless.room - this.size + this.#held.size;
  }

  protected hasNew(): boolean {
    return this.takesNew() && this.inner.hasNext();
  }

  protected takeNew(errors: RunErrors): Unit {
    return this.inner.take(errors);
  }

  protected clearNew(): void {
    this.inner.clear();
  }

  #reopen(lane: Lane): void {
    this.offer(lane);
    this.run.pump();
  }

  #usersLimit(lane: Lane): number {
    return Math.min(lane.limit, this.run.concurrency);
  }

  #endHold(unit: Unit): boolean {
    this.#held.get(unit)?.();
    return this.#held.delete(unit);
  }
}
