import { type Batch, without } from '../errors/batch.js';
import { judgeWholly } from '../errors/matcher.js';
import { walkErrors } from '../errors/walk.js';
import { isPromptInterrupt, stopSignalOf } from '../resources/interrupts.js';
import { within } from '../support/time.js';

/** How much earlier than the program's own signal a child's death by the same one may be seen. */
const MOMENT_MS = 500;

/** The signal that interrupts a `runMain`, and which of the errors only echo it although they came first. */
export class Interruption {
  #first: { readonly signal: string; readonly at: number } | undefined;
  #onSignal: (() => void) | undefined;
  /** When each child's death by a signal was first seen. */
  readonly #seenAt = new WeakMap<Error, number>();

  /** The first signal, if one has come. */
  get signal(): string | undefined {
    return this.#first?.signal;
  }

  signalled(signal: string): void {
    this.#first ??= { signal, at: performance.now() };
    this.#onSignal?.();
  }

  /** Notes the time of each child's death by a signal in what was just thrown. Returns whether it holds a prompt's Ctrl-C. */
  inspect(thrown: unknown): boolean {
    const errors = [...walkErrors(thrown)].filter(stopSignalOf);
    for (const error of errors) {
      if (!this.#seenAt.has(error)) this.#seenAt.set(error, performance.now());
    }
    return errors.some(isPromptInterrupt);
  }

  /** If a child has only just died of a signal: a short wait for that signal to arrive here too. */
  pending(error: Error | undefined): Promise<unknown> | undefined {
    let latest = -Infinity;
    for (const each of walkErrors(error)) latest = Math.max(latest, this.#seenAt.get(each) ?? -Infinity);
    const left = latest + MOMENT_MS - performance.now();
    if (this.#first || left <= 0) return undefined;
    const signalled = new Promise<void>((resolve) => {
      this.#onSignal = resolve;
    });
    return within(left, signalled);
  }

  withoutEchoes(batch: Batch): Batch {
    if (!this.#first) return batch;
    const { signal, at } = this.#first;
    const isEcho = (error: Error): boolean =>
      stopSignalOf(error) === signal && (this.#seenAt.get(error) ?? Infinity) >= at - MOMENT_MS;
    return without(batch, (error) => judgeWholly(error, (each) => isEcho(each) || undefined));
  }
}
