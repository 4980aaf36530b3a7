import { unpack } from '../../errors/batch.js';
import { distinct } from '../../errors/earlier.js';

/** More than an entry shows, since the last failure may be a nested run's that repeats many of them. */
const MAX_FAILURES = 32;

/** What an attempt returned after its timeout, with its work whole. */
export interface LateValue {
  readonly value: unknown;
  readonly attemptNumber: number;
}

/**
 * What the attempts of one task have left behind. It stands apart from the task because an abandoned attempt may add to
 * it at any time, and so keeps it for as long as it runs.
 */
export class History {
  #failures: Error[] = [];
  #lateValue: LateValue | undefined;
  #abandoned = 0;
  /** It is gone once the task has ended. */
  #onLateValue: (() => void) | undefined;

  constructor(onLateValue: () => void) {
    this.#onLateValue = onLateValue;
  }

  /** The failures that differ, oldest first. */
  get failures(): readonly Error[] {
    return this.#failures;
  }

  get lateValue(): LateValue | undefined {
    return this.#lateValue;
  }

  /** Whether an attempt that was abandoned is still running. */
  get hasRunningAttempt(): boolean {
    return this.#abandoned > 0;
  }

  addFailure(thrown: unknown): void {
    if (!this.#onLateValue) return;
    const errors = unpack(thrown).entries.flatMap(({ error, earlier = [] }) => [...earlier, error]);
    this.#failures = distinct([...this.#failures, ...errors], MAX_FAILURES);
  }

  addLateValue(lateValue: LateValue): void {
    if (!this.#onLateValue) return;
    this.#lateValue ??= lateValue;
    this.#onLateValue();
  }

  attemptAbandoned(): void {
    this.#abandoned++;
  }

  abandonedAttemptFinished(): void {
    this.#abandoned--;
  }

  /** Lets go of the task, its errors and its value, when the task has ended. */
  close(): void {
    this.#failures = [];
    this.#lateValue = undefined;
    this.#onLateValue = undefined;
  }
}
