import { Queue } from '../support/queue.js';

/** Those who wait for a free slot. They are woken in order, and no more of them than there are slots. */
export class ReadyQueue {
  /** How many were woken and have not had their turn yet. Each has a claim on a free slot. */
  woken = 0;
  readonly #queue = new Queue<{ readonly turn: Promise<void>; readonly wake: () => void }>();
  readonly #afterTurn: () => void;

  /** `onTurnOver` is called when a waiter has had its chance to take a slot, whether or not it did. */
  constructor(onTurnOver: () => void) {
    this.#afterTurn = (): void => {
      this.woken--;
      onTurnOver();
    };
  }

  /** How many are still asleep. */
  get size(): number {
    return this.#queue.size;
  }

  /** Adds a waiter, and gives the promise that wakes it. */
  add(): Promise<void> {
    let wake!: () => void;
    const turn = new Promise<void>((resolve) => (wake = resolve));
    this.#queue.push({ turn, wake });
    return turn;
  }

  /** Wakes as many as there is room for. */
  wake(room: number): void {
    for (; this.#queue.size > 0 && this.woken < room; this.woken++) {
      const { turn, wake } = this.#queue.shift();
      wake();
      // One hop more than the waiter needs, as it may not have begun to await its promise yet.
      void turn.then().then(this.#afterTurn);
    }
  }
}
