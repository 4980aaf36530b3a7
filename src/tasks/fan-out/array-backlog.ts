import type { Backlog } from '../../run/backlogs/backlog.js';
import type { Unit } from '../../run/unit.js';

/** What the backlog of a fan-out needs of it. */
export interface ItemHost<T> {
  /** Whether another item may be taken. */
  readonly hasRoom: boolean;
  unitFor(item: T, index: number): Unit;
}

/** The items of an array. Each becomes a unit only when its turn comes. */
export class ArrayBacklog<T> implements Backlog {
  size: number;
  readonly #items: readonly T[];
  readonly #host: ItemHost<T>;

  constructor(items: readonly T[], host: ItemHost<T>) {
    this.size = items.length;
    this.#items = items;
    this.#host = host;
  }

  hasNext(): boolean {
    return this.size > 0 && this.#host.hasRoom;
  }

  take(): Unit {
    const index = this.#items.length - this.size--;
    return this.#host.unitFor(this.#items[index] as T, index);
  }

  clear(): void {
    this.size = 0;
  }
}
