import { type Deferred, deferred } from '../support/deferred.js';
import { Queue } from '../support/queue.js';

/** The callers of `group.ready()`, who wait for a free slot. They are woken in order, and no more of them than there are slots. */
export class ReadyQueue {
  #woken = 0;
  readonly #queue = new Queue<Deferred>();
  readonly #afterTurn: () => void;

  /** `onTurnOver` is called when a waiter has had its chance to take a slot, whether or not it did. */
  constructor(onTurnOver: () => void) {
    this.#afterTurn = (): void => {
      this.#woken--;
      onTurnOver();
    };
  }

  /** How many are still asleep. */
  get size(): number {
    return this.#queue.size;
  }

  /** How many were woken and have not had their turn yet. Each has a claim on a free slot. */
  get woken(): number {
    return this.#woken;
  }

  /** Adds a waiter, and gives the promise that wakes it. */
  add(): Promise<void> {
    const waiter = deferred();
    this.#queue.push(waiter);
    return waiter.promise;
  }

  /** Wakes as many as there is room for. */
  wake(room: number): void {
    while (this.#queue.size > 0 && this.#woken < room) {
      const waiter = this.#queue.shift();
      this.#woken++;
      waiter.resolve();
      // One microtask more than the waiter needs, as it may not have begun to await its promise yet.
      void waiter.promise.then().then(this.#afterTurn);
    }
  }
}
