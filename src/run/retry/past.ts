import { unpack } from '../../errors/batch.js';
import { distinct } from '../../errors/earlier.js';

/** More than an entry shows, since the last failure may be a nested run's that repeats many of them. */
const MAX_KEPT = 32;

/** What the attempts of one task that were retried have left behind. An abandoned one may still add to it. */
export class Past {
  /** Their failures that differ, oldest first. */
  failures: Error[] = [];
  /** How many were abandoned, and still run. */
  running = 0;
  /** The value of one that returned after its timeout, with its work whole. */
  done: { readonly value: unknown; readonly attempt: number } | undefined;
  /** Hears of that. */
  onDone: (() => void) | undefined;
  #isOver = false;

  addFailure(thrown: unknown): void {
    if (this.#isOver) return;
    const errors = unpack(thrown).entries.flatMap(({ error, earlier = [] }) => [...earlier, error]);
    this.failures = distinct([...this.failures, ...errors], MAX_KEPT);
  }

  addValue(value: unknown, attempt: number): void {
    if (this.#isOver) return;
    this.done ??= { value, attempt };
    this.onDone?.();
  }

  /** At the task's end. Whatever its attempts left running keeps this object. */
  close(): void {
    this.#isOver = true;
    this.failures = [];
    this.done = this.onDone = undefined;
  }
}
