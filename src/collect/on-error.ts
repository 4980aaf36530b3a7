import { AsyncResource } from 'node:async_hooks';
import type { Entry } from '../errors/entry.js';

/** An entry, and the async context that it came in. */
interface Deferred {
  readonly entry: Entry;
  readonly context: AsyncResource;
}

/**
 * Calls a collector's `onError`, and never from within itself. What `onError` reports is kept, but is not passed to it,
 * or it could go on for ever. What it only brings out, by cancelling the run, is passed to it once it has returned.
 */
export class OnErrorCaller {
  readonly #call: (entry: Entry) => boolean;
  readonly #onMissed: (entry: Entry) => void;
  #state: 'idle' | 'calling' | 'deferring' = 'idle';
  #deferred: Deferred[] | undefined;

  /** `call` returns false if `onError` has thrown. `onMissed` gets each deferred entry for which it did. */
  constructor(call: (entry: Entry) => boolean, onMissed: (entry: Entry) => void) {
    this.#call = call;
    this.#onMissed = onMissed;
  }

  /** Returns whether `onError` has taken the entry, or is about to. */
  pass(entry: Entry): boolean {
    if (this.#state === 'calling') return false;
    if (this.#state === 'deferring') {
      this.#deferred ??= [];
      this.#deferred.push({ entry, context: new AsyncResource('merror.Report') });
      return true;
    }
    this.#state = 'calling';
    const wasTaken = this.#call(entry);
    if (this.#deferred) this.#passDeferred(this.#deferred);
    this.#state = 'idle';
    return wasTaken;
  }

  /** Runs `action`. If `onError` has set it off, the errors that it records are passed on when that call is over. */
  deferDuring(action: () => void): void {
    if (this.#state !== 'calling') return action();
    this.#state = 'deferring';
    action();
    this.#state = 'calling';
  }

  /** The list may grow meanwhile. */
  #passDeferred(deferred: readonly Deferred[]): void {
    for (const { entry, context } of deferred) {
      if (!context.runInAsyncScope(this.#call, undefined, entry)) this.#onMissed(entry);
    }
    this.#deferred = undefined;
  }
}
