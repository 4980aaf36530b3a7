import { sizeOf, unpack } from '../../errors/batch.js';
import { toError } from '../../errors/normalize.js';
import { Queue } from '../../support/queue.js';
import { type Backlog, roomIn } from '../backlogs/backlog.js';
import type { KeyOptions } from '../options.js';
import type { RunCore } from '../run-core.js';
import { NO_KEY, type Unit } from '../unit.js';
import { type LimitsOfKey, limitsByKey } from './key-limits.js';
import { KeyQueue, type KeyQueueHost } from './key-queue.js';
import { Lane } from './lane.js';
import { BACK_OFFS_PER_SLOT, Lanes } from './lanes.js';
import type { PaceMaker } from './pace.js';

/** How many starts in a row go to keys that had a queue, while another key waits for its first. */
const MAX_BUSY_STREAK = 2;

/** The `perKey` option: a lane and a queue for each key, and the order in which the keys take turns. */
export class KeyedLanes extends Lanes implements KeyQueueHost {
  readonly #limitsOf: LimitsOfKey;
  /** Only the keys that have a task, or whose lane is not blank. */
  readonly #queues = new Map<unknown, KeyQueue>();
  readonly #keylessQueue: KeyQueue = new KeyQueue(this.keyless, this);
  /**
   * A key stands in one of these lines for each of its ready tasks: in `busy` if that task had to wait for its key.
   * Those go first, since the longest queue decides when the run ends.
   */
  readonly #busy = new Queue<KeyQueue>();
  readonly #quiet = new Queue<KeyQueue>();
  #busyStreak = 0;
  /** How many tasks are in all the queues. */
  #queued = 0;

  /** Checks the options. */
  constructor(inner: Backlog, run: RunCore, makePace: PaceMaker | undefined, options: KeyOptions) {
    super(inner, run, makePace);
    this.#limitsOf = limitsByKey(options);
  }

  override get size(): number {
    return this.inner.size + this.#queued;
  }

  get hasRetry(): boolean {
    return this.makePace !== undefined;
  }

  get isCancelled(): boolean {
    return this.run.cancellation !== undefined;
  }

  /** Reads past any number of tasks that must wait for their key, until it has `count` that need not. */
  override fill(count: number): void {
    // The run's limit may have risen, and with it the slots of the tasks that have no key.
    this.#promote(this.#keylessQueue, this.#busy);
    this.inner.fill?.(count);
    while (this.#quiet.size < count && this.inner.hasNext()) {
      this.#enqueue(this.inner.take(this.run.errors));
      this.inner.fill?.(1);
    }
  }

  override hasNext(): boolean {
    return this.#busy.size + this.#quiet.size > 0;
  }

  override take(): Unit {
    const takesBusy = this.#busy.size > 0 && (this.#quiet.size === 0 || this.#busyStreak < MAX_BUSY_STREAK);
    const line = takesBusy ? this.#busy : this.#quiet;
    this.#busyStreak = takesBusy ? this.#busyStreak + 1 : 0;
    this.#queued--;
    return line.shift().takeReady();
  }

  override room(slots: number, key: unknown): number {
    // A task that waits for its key has no claim on the run's slots.
    const inRun = roomIn(this.inner, slots - this.#busy.size - this.#quiet.size, key);
    return Math.min(inRun, this.#roomOfKey(key));
  }

  override clear(): void {
    if (this.#queued > 0) {
      for (const queue of [this.#keylessQueue, ...this.#queues.values()]) this.#promote(queue, this.#busy, Infinity);
    }
    while (this.hasNext()) this.take().end('skipped');
    super.clear();
  }

  slotFreed(queue: KeyQueue): void {
    this.#promote(queue, this.#busy);
    this.#forgetIfUnused(queue);
  }

  forget(lane: Lane): void {
    const queue = this.#queues.get(lane.key);
    if (queue) this.#forgetIfUnused(queue);
  }

  #forgetIfUnused({ lane, slotsInUse }: KeyQueue): void {
    if (slotsInUse === 0 && lane.isBlank && lane !== this.keyless) this.#queues.delete(lane.key);
  }

  #enqueue(unit: Unit): void {
    let queue: KeyQueue;
    try {
      queue = this.#queueFor(unit);
    } catch (thrown) {
      return unit.context.runInAsyncScope(() => this.#fail(unit, toError(thrown)));
    }
    if (queue.lane.hasFailed) return unit.end('skipped');
    queue.add(unit);
    this.#queued++;
    this.#promote(queue, this.#quiet);
  }

  /** It throws if the user's `key` or `limitsFor` does. */
  #queueFor(unit: Unit): KeyQueue {
    const { key } = unit;
    const known = this.#find(key);
    if (known) return known;
    const queue = new KeyQueue(new Lane(key, this.#limitsOf(key, unit), this), this);
    this.#queues.set(key, queue);
    return queue;
  }

  #find(key: unknown): KeyQueue | undefined {
    return key === NO_KEY ? this.#keylessQueue : this.#queues.get(key);
  }

  /** Makes as many of a key's tasks ready as it has slots for. */
  #promote(queue: KeyQueue, line: Queue<KeyQueue>, slots = this.#slotsOf(queue.lane)): void {
    while (queue.canPromote(slots)) {
      queue.promote();
      line.push(queue);
    }
  }

  #slotsOf(lane: Lane): number {
    // As many as can be running or backing off when a run without keys stops taking new tasks.
    if (lane === this.keyless) return (BACK_OFFS_PER_SLOT + 1) * this.concurrency - 1;
    // The tasks of a key that has failed are going to be skipped, and need not wait for that.
    return lane.hasFailed ? Infinity : lane.limits.concurrency;
  }

  #roomOfKey(key: unknown): number {
    const queue = this.#find(key);
    if (!queue) return Infinity;
    const { lane, slotsInUse } = queue;
    return lane.hasFailed ? 0 : Math.min(this.#slotsOf(lane) - slotsInUse, lane.spareCalls);
  }

  #fail(unit: Unit, error: Error): void {
    const batch = this.run.errors.sift(unpack(error));
    if (sizeOf(batch) > 0) unit.record(batch, 'failure');
    unit.end('failed', error);
  }
}
