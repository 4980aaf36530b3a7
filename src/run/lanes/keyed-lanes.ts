import { type Batch, sizeOf, unpack } from '../../errors/batch.js';
import { toError } from '../../errors/normalize.js';
import { Queue } from '../../support/queue.js';
import type { Backlog } from '../backlogs/backlog.js';
import type { RunCore } from '../run-core.js';
import type { KeyOptions, Task } from '../options.js';
import { NO_KEY, type Outcome, type Unit, UnitLayer } from '../unit.js';
import { laneMaker } from './key-limits.js';
import type { Lane } from './lane.js';
import { HELD_PER_SLOT, Lanes } from './lanes.js';

/** How many starts in a row go to keys that had a queue, while another key waits for its first. */
const MAX_BUSY_STREAK = 2;

/** The `perKey` option: a lane for each key, which holds a task back while it has no place for it. */
export class KeyedLanes extends Lanes {
  readonly #makeLane: (key: unknown, unit: Unit) => Lane;
  /** Only the keys that have something to do, are paused, or have failed. */
  readonly #lanes = new Map<unknown, Lane>();
  /**
   * A lane stands in one of these for each of its tasks that has a place and waits for a slot: in `busy` if that had
   * to wait for the place. Those go first, since the longest queue decides when the batch ends.
   */
  readonly #busy = new Queue<Lane>();
  readonly #quiet = new Queue<Lane>();
  #busyStreak = 0;
  #waiting = 0;
  /** The empty queue of a lane that was forgotten. Where keys come and go, making one costs a tenth of a task. */
  #spareQueue: Queue<Unit> | undefined;

  /** Checks the options. */
  constructor(inner: Backlog, run: RunCore, options: KeyOptions) {
    super(inner, run);
    this.#makeLane = laneMaker(options);
  }

  override get size(): number {
    return super.size + this.#waiting;
  }

  /** Reads past any number of tasks that must wait for their key, until it has `count` that need not. */
  override fill(count: number): void {
    this.#promote(this.keyless);
    for (super.fill(count); this.#quiet.size < count && this.inner.hasNext(); this.inner.fill?.(1)) {
      this.#sort(this.inner.take(this.run.errors));
    }
  }

  override room(slots: number, key: unknown): number {
    return super.room(slots - this.#busy.size - this.#quiet.size, key);
  }

  override laneOf({ key }: Unit): Lane {
    return this.#find(key) as Lane;
  }

  /** Takes back the place of a unit that has ended. */
  freePlace(lane: Lane): void {
    lane.placed--;
    this.#promote(lane);
    this.offer(lane);
  }

  protected override offer(lane: Lane): void {
    super.offer(lane);
    if (lane.placed > 0 || lane.pauses > 0 || lane.hasFailed || lane === this.keyless) return;
    lane.pace?.stop();
    this.#spareQueue = lane.waiting;
    lane.waiting = undefined;
    this.#lanes.delete(lane.key);
  }

  /** A server that is down holds back only its own tasks, since each keeps its key's place. */
  protected override takesNew(): boolean {
    return true;
  }

  protected override laneRoom(key: unknown): number {
    const lane = this.#find(key);
    if (!lane) return Infinity;
    const room = Math.min(this.#places(lane) - lane.placed, lane.room - lane.ready - lane.parked);
    return lane.hasFailed ? 0 : room;
  }

  protected override hasNew(): boolean {
    return this.#busy.size + this.#quiet.size > 0;
  }

  protected override takeNew(): Unit {
    const isBusysTurn = this.#busy.size > 0 && (this.#quiet.size === 0 || this.#busyStreak < MAX_BUSY_STREAK);
    const lane = (isBusysTurn ? this.#busy : this.#quiet).shift();
    this.#busyStreak = isBusysTurn ? this.#busyStreak + 1 : 0;
    this.#waiting--;
    lane.ready--;
    return lane.waiting?.shift() as Unit;
  }

  protected override clearNew(): void {
    if (this.#waiting > 0) for (const lane of [this.keyless, ...this.#lanes.values()]) this.#promote(lane, Infinity);
    while (this.hasNew()) this.takeNew().end('skipped');
    super.clearNew();
  }

  #find(key: unknown): Lane | undefined {
    return key === NO_KEY ? this.keyless : this.#lanes.get(key);
  }

  /** The tasks without a key get as many as can be running or held when a run without keys takes no new task. */
  #places(lane: Lane): number {
    if (lane === this.keyless) return (HELD_PER_SLOT + 1) * this.run.concurrency - 1;
    return lane.hasFailed ? Infinity : lane.limit;
  }

  #sort(unit: Unit): void {
    let lane: Lane | undefined;
    try {
      const { key } = unit;
      lane = this.#find(key);
      if (!lane) this.#lanes.set(key, (lane = this.#makeLane(key, unit)));
    } catch (thrown) {
      return unit.context.runInAsyncScope(() => this.#fail(unit, toError(thrown)));
    }
    if (lane.hasFailed) return unit.end('skipped');
    if (!lane.waiting) {
      lane.waiting = this.#spareQueue ?? new Queue();
      this.#spareQueue = undefined;
    }
    lane.waiting.push(new KeyedUnit(unit, this, lane));
    this.#waiting++;
    this.#promote(lane, this.#places(lane), this.#quiet);
  }

  #promote(lane: Lane, places = this.#places(lane), line = this.#busy): void {
    for (; lane.placed < places && lane.ready < (lane.waiting?.size ?? 0); lane.placed++, lane.ready++) line.push(lane);
  }

  #fail(unit: Unit, error: Error): void {
    const batch = this.run.errors.sift(unpack(error));
    if (sizeOf(batch) > 0) unit.record(batch);
    unit.end('failed', error);
  }
}

class KeyedUnit extends UnitLayer {
  #lanes: KeyedLanes | undefined;
  #lane: Lane | undefined;

  constructor(inner: Unit, lanes: KeyedLanes, lane: Lane) {
    super(inner);
    this.#lanes = lanes;
    this.#lane = lane;
  }

  override get key(): unknown {
    return this.#lane?.key;
  }

  override get mayStart(): boolean {
    return this.#lane?.hasFailed !== true && super.mayStart;
  }

  override call(task: Task): unknown {
    if (this.#lane?.interval) this.#lanes?.pause(this.#lane, this.#lane.interval);
    return super.call(task);
  }

  override record(batch: Batch, isFailure?: boolean): boolean {
    if (this.#lane?.failsFast) this.#lane.hasFailed = true;
    return super.record(batch, isFailure);
  }

  override end(outcome: Outcome, value?: unknown): void {
    this.#lanes?.freePlace(this.#lane as Lane);
    this.#lanes = this.#lane = undefined;
    super.end(outcome, value);
  }
}
