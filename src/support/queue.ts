/** First in, first out, in constant time: an array's own `shift` is linear once the array is large. */
export class Queue<T> {
  #incoming: T[] = [];
  /** In reverse, so that the oldest is popped. */
  #outgoing: T[] = [];
  #size = 0;

  get size(): number {
    return this.#size;
  }

  /** The oldest. There must be one. */
  get first(): T {
    return (this.#outgoing.length > 0 ? this.#outgoing.at(-1) : this.#incoming[0]) as T;
  }

  unshift(item: T): void {
    this.#size++;
    this.#outgoing.push(item);
  }

  push(item: T): void {
    this.#size++;
    this.#incoming.push(item);
  }

  /** Takes out the oldest. There must be one. */
  shift(): T {
    this.#size--;
    if (this.#outgoing.length === 0 && this.#incoming.length === 1) return this.#incoming.pop() as T;
    if (this.#outgoing.length === 0) {
      const empty = this.#outgoing;
      this.#outgoing = this.#incoming.reverse();
      this.#incoming = empty;
    }
    return this.#outgoing.pop() as T;
  }

  clear(): void {
    this.#size = 0;
    this.#incoming = [];
    this.#outgoing = [];
  }
}
