import type { Backlog } from '../run/backlog.js';
import type { TaskNode, TaskOwner } from '../run/task.js';
import { ItemTask, type ItemWork, type Keeper } from './item-task.js';

/** The items of an array. Each becomes a task only when its turn comes. */
export class ArrayBacklog<T> implements Backlog {
  readonly sharesContext = true;
  size: number;
  readonly #items: readonly T[];
  readonly #work: ItemWork<T>;
  readonly #keeper: Keeper<T>;

  constructor(items: readonly T[], work: ItemWork<T>, keeper: Keeper<T>) {
    this.size = items.length;
    this.#items = items;
    this.#work = work;
    this.#keeper = keeper;
  }

  get wantsSlot(): boolean {
    return this.size > 0 && this.#keeper.hasRoom;
  }

  shift(owner: TaskOwner): TaskNode {
    const index = this.#items.length - this.size--;
    const item = this.#items[index] as T;
    return new ItemTask(owner, this.#work, item, index, this.#keeper.taken?.(item, index));
  }

  clear(): void {
    this.size = 0;
  }
}
