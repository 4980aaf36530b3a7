import { type Batch, without } from '../errors/batch.js';
import { judgeWholly } from '../errors/matcher.js';
import { walkErrors } from '../errors/walk.js';
import { isPromptInterrupt, stopSignalOf } from '../resources/interrupts.js';
import { within } from '../support/time.js';

/** How much earlier than the program's own signal a child's death by the same one may be heard. */
const MOMENT_MS = 500;

/** The signal that interrupts a `runMain`, and which of the errors only echo it although they came first. */
export class Interruption {
  signal: string | undefined;
  #at = 0;
  #onSignal: (() => void) | undefined;
  /** When each child's death by a signal was first heard of. */
  readonly #heardAt = new WeakMap<Error, number>();

  signalled(signal: string): void {
    this.signal ??= signal;
    this.#at ||= performance.now();
    this.#onSignal?.();
  }

  /** Looks at an error as it happens. Returns whether it is a prompt's Ctrl-C. */
  hear(thrown: unknown): boolean {
    const errors = [...walkErrors(thrown)].filter(stopSignalOf);
    for (const error of errors) if (!this.#heardAt.has(error)) this.#heardAt.set(error, performance.now());
    return errors.some(isPromptInterrupt);
  }

  /** If a child has only just died of a signal: a short wait for that signal to arrive here too. */
  pending(error: Error | undefined): Promise<unknown> | undefined {
    let latest = -Infinity;
    for (const each of walkErrors(error)) latest = Math.max(latest, this.#heardAt.get(each) ?? -Infinity);
    const left = latest + MOMENT_MS - performance.now();
    return !this.signal && left > 0
      ? within(left, new Promise<void>((resolve) => (this.#onSignal = resolve)))
      : undefined;
  }

  withoutEchoes(batch: Batch): Batch {
    const isEcho = (error: Error): boolean =>
      stopSignalOf(error) === this.signal && (this.#heardAt.get(error) ?? Infinity) >= this.#at - MOMENT_MS;
    return this.signal ? without(batch, (error) => judgeWholly(error, (each) => isEcho(each) || undefined)) : batch;
  }
}
