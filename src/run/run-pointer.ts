import type { Abort } from '../errors/reasons.js';
import { whenCollected } from '../support/finalizers.js';
import { watchAbort } from '../support/signals.js';

interface Abortable {
  abortFromOutside(abort: Abort): void;
}

interface Closable {
  close(): void;
}

/** The one way to a run from what may outlive it: a task that has its node, or a caller's signal. */
export class RunPointer<Run extends Abortable> {
  readonly #node: Closable;
  #strong: Run | undefined;
  #weak: WeakRef<Run> | undefined;
  #mayBeCollected = false;
  #stopWatch: (() => void) | undefined;

  /** `node` is closed if the run is garbage collected. */
  constructor(run: Run, node: Closable) {
    this.#strong = run;
    this.#node = node;
  }

  /** The run, unless it was garbage collected. */
  get run(): Run | undefined {
    return this.#strong ?? this.#weak?.deref();
  }

  /** Whether `loosen` was called last, and not `tighten`. */
  get mayBeCollected(): boolean {
    return this.#mayBeCollected;
  }

  /** Passes the abort of a live signal on to the run, in place of the signal before. */
  watch(signal: AbortSignal | undefined): void {
    this.#stopWatch?.();
    this.#stopWatch = signal && watchAbort(signal, () => this.run?.abortFromOutside(signal));
  }

  /** Lets the run be garbage collected. A WeakRef is dear, so none is made until a task or a signal holds the pointer. */
  loosen({ isHeldByTask }: { isHeldByTask: boolean }): void {
    this.#mayBeCollected = true;
    const isHeld = isHeldByTask || this.#stopWatch !== undefined;
    // Some edge runtimes have no WeakRef.
    if (isHeld && this.#strong && !this.#weak && globalThis.WeakRef) {
      this.#weak = new WeakRef(this.#strong);
      whenCollected(this.#strong, closing(new WeakRef(this.#node)));
    }
    if (this.#weak) this.#strong = undefined;
  }

  /** Keeps the run alive again. */
  tighten(): void {
    this.#mayBeCollected = false;
    this.#strong ??= this.#weak?.deref();
  }
}

/** A finalizer holds its callback, and the node leads to the task that may have the run in a variable. */
function closing(node: WeakRef<Closable>): () => void {
  return () => node.deref()?.close();
}
