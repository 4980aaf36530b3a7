import { type Batch, sizeOf, unpack } from '../../errors/batch.js';
import { toError } from '../../errors/normalize.js';
import { checkCount, checkOptional, checkOptions } from '../../support/checks.js';
import { Queue } from '../../support/queue.js';
import type { Backlog } from '../backlogs/backlog.js';
import type { RunCore } from '../node.js';
import type { KeyOptions } from '../options.js';
import { NO_KEY, type Outcome, type Unit, UnitLayer } from '../unit.js';
import { Lane } from './lane.js';
import { Lanes } from './lanes.js';

/** The `perKey` option: a lane for each key, which holds a task back while it has no place for it. */
export class KeyedLanes extends Lanes {
  readonly #failFast: boolean;
  readonly #limit: number;
  /** Only the keys that have something to do, are paused, or have failed. */
  readonly #lanes = new Map<unknown, Lane>();
  /** Those that have their key's place, and wait for a slot. */
  readonly #ready = new Queue<Unit>();
  #waiting = 0;
  /** One extra item is read after each start, so that other keys are found in input that is sorted by key. */
  #readsExtra = false;

  /** Checks the options. */
  constructor(inner: Backlog, run: RunCore, options: KeyOptions) {
    super(inner, run);
    checkOptions(options, 'perKey');
    const { concurrency = 1, failFast = false } = options;
    checkOptional('perKey.failFast', failFast, 'boolean');
    this.#limit = checkCount('perKey.concurrency', concurrency, 1);
    this.#failFast = failFast;
  }

  override get size(): number {
    return super.size + this.#ready.size + this.#waiting;
  }

  override fill(): void {
    if (this.due.size > 0) return;
    const enough = this.#readsExtra ? this.#ready.size + 1 : 1;
    this.#readsExtra = false;
    while (this.#ready.size < enough) {
      super.fill();
      if (!this.inner.hasNext()) return;
      this.#sort(this.inner.take(this.run.errors));
    }
  }

  override hasNext(): boolean {
    return this.due.size + this.#ready.size > 0;
  }

  override take(): Unit {
    if (this.due.size > 0) return this.due.shift();
    this.#readsExtra = true;
    return this.#ready.shift();
  }

  override room(slots: number, key: unknown): number {
    const lane = this.#find(key);
    return lane && (lane.isPaused || lane.placed >= lane.limit) ? 0 : super.room(slots - this.#ready.size, key);
  }

  /** Takes back the place of a unit that has ended. */
  freePlace(lane: Lane): void {
    lane.placed--;
    this.#promote(lane, lane.hasFailed ? Infinity : lane.limit);
    this.#forgetIfDone(lane);
  }

  /** A server that is down holds back only its own tasks, since each keeps its key's place. */
  protected override get takesNew(): boolean {
    return true;
  }

  override laneOf({ key }: Unit): Lane {
    return this.#find(key) as Lane;
  }

  protected override resume(lane: Lane): void {
    super.resume(lane);
    this.#forgetIfDone(lane);
  }

  protected override clearNew(): void {
    if (this.#waiting > 0) for (const lane of this.#lanes.values()) this.#promote(lane, Infinity);
    while (this.#ready.size > 0) this.#ready.shift().end('skipped');
    super.clearNew();
  }

  #find(key: unknown): Lane | undefined {
    return key === NO_KEY ? this.keyless : this.#lanes.get(key);
  }

  #sort(unit: Unit): void {
    let key: unknown;
    try {
      key = unit.key;
    } catch (thrown) {
      return unit.context.runInAsyncScope(() => this.#fail(unit, toError(thrown)));
    }
    let lane = this.#find(key);
    if (!lane) this.#lanes.set(key, (lane = new Lane(key, this.#limit, this.#failFast)));
    if (lane.hasFailed) return unit.end('skipped');
    const keyed = new KeyedUnit(unit, this, lane);
    if (lane.placed < lane.limit) {
      lane.placed++;
      this.#ready.push(keyed);
    } else {
      this.#waiting++;
      (lane.waiting ??= new Queue()).push(keyed);
    }
  }

  #promote(lane: Lane, places: number): void {
    for (; lane.placed < places && lane.waiting?.size; lane.placed++, this.#waiting--) {
      this.#ready.push(lane.waiting.shift());
    }
  }

  #forgetIfDone(lane: Lane): void {
    if (lane.placed === 0 && !lane.hasFailed && !lane.isPaused) this.#lanes.delete(lane.key);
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
