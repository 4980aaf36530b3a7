import { Queue } from '../../support/queue.js';
import { BacklogLayer } from '../backlogs/backlog.js';
import type { RunErrors } from '../run-errors.js';
import type { Unit } from '../unit.js';
import type { Lane } from './lane.js';
import type { Lanes } from './lanes.js';
import { ParkedTasks } from './parked-tasks.js';

/**
 * A layer that takes a task back if its lane has no room for the call, in a pause or under a pace. Once there is room,
 * that task goes before new ones. A lane is asked only just before a call, since a throttle may have taken long.
 */
export class Parking extends BacklogLayer {
  readonly #lanes: Lanes;
  /** Only the lanes that have parked tasks. */
  readonly #byLane = new Map<Lane, ParkedTasks>();
  /** Those of them that may have room, each once, in the order of their turns. */
  readonly #line = new Queue<ParkedTasks>();
  readonly #inLine = new Set<ParkedTasks>();
  readonly #unparked = new WeakSet<Unit>();
  #parked = 0;

  constructor(lanes: Lanes) {
    super(lanes);
    this.#lanes = lanes;
  }

  override get size(): number {
    return this.#lanes.size + this.#parked;
  }

  override fill(count: number): void {
    while (this.#line.size > 0 && this.#line.first.lane.freeCalls <= 0) this.#nextInLine();
    this.#lanes.fill(count);
  }

  override hasNext(): boolean {
    return this.#line.size > 0 || this.#lanes.hasNext();
  }

  override take(errors: RunErrors): Unit {
    if (this.#line.size === 0) return this.#lanes.take(errors);
    const tasks = this.#nextInLine();
    const unit = this.#unpark(tasks);
    this.#joinLine(tasks.lane);
    return unit;
  }

  override putBack(unit: Unit): boolean {
    const lane = this.#lanes.laneOf(unit);
    const mustWait = lane.freeCalls <= 0 || (this.#parked > 0 && this.#byLane.get(lane)?.isAnyAheadOf(unit) === true);
    if (mustWait) this.#park(unit, lane);
    return mustWait;
  }

  override room(slots: number, key: unknown): number {
    return this.#lanes.room(slots - this.#line.size, key);
  }

  override afterStarts(isAwaited: boolean): void {
    this.#lanes.afterStarts(isAwaited || this.#parked > 0);
  }

  override clear(): void {
    this.skipParked();
    this.#lanes.clear();
  }

  laneOf(unit: Unit): Lane {
    return this.#lanes.laneOf(unit);
  }

  skipParked(): void {
    for (const tasks of this.#byLane.values()) {
      while (tasks.size > 0) this.#unpark(tasks).end('skipped');
    }
    this.#line.clear();
    this.#inLine.clear();
  }

  #park(unit: Unit, lane: Lane): void {
    const tasks = this.#byLane.get(lane) ?? new ParkedTasks(lane, this.#unparked);
    this.#byLane.set(lane, tasks);
    tasks.add(unit);
    this.#parked++;
    lane.watchRoom(this.#joinLine);
  }

  #unpark(tasks: ParkedTasks): Unit {
    const unit = tasks.take();
    this.#parked--;
    if (tasks.size === 0) this.#byLane.delete(tasks.lane);
    return unit;
  }

  readonly #joinLine = (lane: Lane): void => {
    const tasks = this.#byLane.get(lane);
    if (!tasks || this.#inLine.has(tasks)) return;
    this.#inLine.add(tasks);
    this.#line.push(tasks);
  };

  #nextInLine(): ParkedTasks {
    const tasks = this.#line.shift();
    this.#inLine.delete(tasks);
    return tasks;
  }
}
