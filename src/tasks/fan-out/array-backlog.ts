import type { Backlog } from '../../run/backlogs/backlog.js';
import type { Unit } from '../../run/unit.js';
import type { ItemWork } from './item-unit.js';
import { unitFor } from './promised-items.js';

/** The items of an array. Each becomes a unit only when its turn comes. */
export class ArrayBacklog<T> implements Backlog {
  size: number;
  readonly #items: readonly T[];
  readonly #work: ItemWork<T>;

  constructor(items: readonly T[], work: ItemWork<T>) {
    this.size = items.length;
    this.#items = items;
    this.#work = work;
  }

  hasNext(): boolean {
    return this.size > 0 && this.#work.sink.hasRoom;
  }

  take(): Unit {
    const index = this.#items.length - this.size;
    this.size--;
    return unitFor(this.#work, this.#items[index] as T, index);
  }

  clear(): void {
    this.size = 0;
  }
}
