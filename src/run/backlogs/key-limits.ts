import { type Batch, sizeOf, unpack } from '../../errors/batch.js';
import { toError } from '../../errors/normalize.js';
import { checkCount, checkOptional, checkOptions } from '../../support/checks.js';
import { Queue } from '../../support/queue.js';
import type { RunCore } from '../node.js';
import type { KeyOptions } from '../options.js';
import { NO_KEY, type Outcome, type Unit, UnitLayer } from '../unit.js';
import type { Backlog } from './backlog.js';

/** The tasks of one key. */
interface Lane {
  /** How many have one of its places: from when they may start until they end. */
  active: number;
  waiting: Queue<KeyedUnit> | undefined;
  hasFailed: boolean;
}

/** The `perKey` option: a layer that holds a task back while its key has no place for it. */
export class KeyLimits implements Backlog {
  readonly failFast: boolean;
  readonly #concurrency: number;
  readonly #inner: Backlog;
  readonly #host: RunCore;
  /** Only the keys that have something to do, or have failed. */
  readonly #lanes = new Map<unknown, Lane>();
  /** Those that have their key's place, and wait for a slot. */
  readonly #ready = new Queue<KeyedUnit>();
  #waiting = 0;
  /** Each start is followed by a look for one more, so that input which is sorted by key does not leave keys idle. */
  #owesLook = false;

  /** Checks the options. */
  constructor(inner: Backlog, host: RunCore, options: KeyOptions) {
    checkOptions(options, 'perKey');
    const { concurrency = 1, failFast = false } = options;
    checkOptional('perKey.failFast', failFast, 'boolean');
    this.#concurrency = checkCount('perKey.concurrency', concurrency, 1);
    this.failFast = failFast;
    this.#inner = inner;
    this.#host = host;
  }

  get size(): number {
    return this.#inner.size + this.#ready.size + this.#waiting;
  }

  get stats(): Backlog['stats'] {
    return this.#inner.stats;
  }

  get canPull(): boolean | undefined {
    return this.#inner.canPull;
  }

  room(slots: number, key: unknown): number {
    const lane = this.#lanes.get(key);
    return lane && lane.active >= this.#concurrency ? 0 : slots - this.#inner.size - this.#ready.size;
  }

  hasNext(): boolean {
    const enough = this.#owesLook ? this.#ready.size + 1 : 1;
    this.#owesLook = false;
    while (this.#ready.size < enough && this.#inner.hasNext()) this.#sort(this.#inner.take(this.#host.errors));
    return this.#ready.size > 0;
  }

  take(): Unit {
    this.#owesLook = true;
    return this.#ready.shift();
  }

  pull(): void {
    this.#inner.pull?.();
  }

  clear(): void {
    if (this.#waiting > 0) for (const lane of this.#lanes.values()) this.#promote(lane, Infinity);
    while (this.#ready.size > 0) this.#ready.shift().end('skipped');
    this.#inner.clear();
  }

  /** Takes back the place of a unit that has ended. */
  release(key: unknown, lane: Lane): void {
    lane.active--;
    this.#promote(lane, lane.hasFailed ? Infinity : this.#concurrency);
    if (lane.active === 0 && !lane.hasFailed) this.#lanes.delete(key);
  }

  #sort(unit: Unit): void {
    let key: unknown;
    try {
      key = unit.key;
    } catch (thrown) {
      return unit.context.runInAsyncScope(() => this.#fail(unit, toError(thrown)));
    }
    if (key === NO_KEY) return this.#ready.push(new KeyedUnit(unit, key, this, undefined));
    let lane = this.#lanes.get(key);
    if (!lane) this.#lanes.set(key, (lane = { active: 0, waiting: undefined, hasFailed: false }));
    if (lane.hasFailed) return unit.end('skipped');
    const keyed = new KeyedUnit(unit, key, this, lane);
    if (lane.active < this.#concurrency) {
      lane.active++;
      this.#ready.push(keyed);
    } else {
      this.#waiting++;
      (lane.waiting ??= new Queue()).push(keyed);
    }
  }

  #promote(lane: Lane, places: number): void {
    for (; lane.active < places && lane.waiting?.size; lane.active++, this.#waiting--) {
      this.#ready.push(lane.waiting.shift());
    }
  }

  #fail(unit: Unit, error: Error): void {
    const batch = this.#host.errors.sift(unpack(error));
    if (sizeOf(batch) > 0) unit.record(batch);
    unit.end('failed', error);
  }
}

class KeyedUnit extends UnitLayer {
  #key: unknown;
  #limits: KeyLimits | undefined;
  #lane: Lane | undefined;

  constructor(inner: Unit, key: unknown, limits: KeyLimits, lane: Lane | undefined) {
    super(inner);
    this.#key = key;
    this.#limits = limits;
    this.#lane = lane;
  }

  override get key(): unknown {
    return this.#key;
  }

  override get mayStart(): boolean {
    return this.#lane?.hasFailed !== true && super.mayStart;
  }

  override record(batch: Batch): boolean {
    if (this.#lane && this.#limits?.failFast) this.#lane.hasFailed = true;
    return super.record(batch);
  }

  override end(outcome: Outcome, value?: unknown): void {
    if (this.#lane) this.#limits?.release(this.#key, this.#lane);
    this.#key = this.#limits = this.#lane = undefined;
    super.end(outcome, value);
  }
}
