import { sizeOf, unpack } from '../../errors/batch.js';
import { cancelledBy, ownAbort } from '../../errors/reasons.js';
import { cancelCauseIn } from '../../run/blame.js';
import type { Run } from '../../run/run.js';
import type { Outcome } from '../../run/outcome.js';
import { type BufferedResult, StreamBuffer } from './stream-buffer.js';

/** `ordered: 'strict'`: an item with no value keeps its position, and so nothing behind it is ever handed over. */
export class StrictBuffer extends StreamBuffer {
  readonly #run: () => Run;
  /** The index of the earliest item that has no value. */
  #gap = Infinity;
  /** That item's result, and what cancels the run once the reader has come to it. */
  #gapResult: BufferedResult | undefined;
  #cancel: (() => void) | undefined;

  constructor(capacity: number, onChange: () => void, run: () => Run) {
    super(capacity, { ordered: true }, onChange);
    this.#run = run;
  }

  override get hasRoom(): boolean {
    return this.#gap === Infinity && super.hasRoom;
  }

  override get hasNext(): boolean {
    return super.hasNext && !this.#run().errors.hasOutsideReason;
  }

  wants(index: number): boolean {
    return index < this.#gap;
  }

  called(result: BufferedResult): void {
    result.attempt = this.#run().currentAttempt;
  }

  override ended(index: number, outcome: Outcome, value: unknown, result: BufferedResult | undefined): void {
    const run = this.#run();
    const failure = outcome === 'failed' ? run.errors.sift(unpack(value)) : undefined;
    const isIgnored = failure !== undefined && sizeOf(failure) === 0;
    if (outcome === 'succeeded' || isIgnored) return super.ended(index, outcome, value, result);
    this.unfinished--;
    if (this.wants(index)) {
      const reason = cancelledBy(value);
      const cause = failure && cancelCauseIn(failure, 0);
      const oldGap = this.#gapResult;
      this.#gap = index;
      this.#gapResult = result;
      this.#cancel = run.cancel.bind(run, reason, cause);
      // Those behind the old gap were aborted when that opened.
      for (let later = result?.next; later && later !== oldGap; later = later.next) {
        if (!run.cancellation) later.attempt?.abort(ownAbort(reason));
      }
    }
    this.onChange();
  }

  override free(count: number): boolean {
    return super.free(count) || (count > 0 && this.results.size === 0);
  }

  /** The run is cancelled only now, since the items before the gap had to finish. */
  override starved(): void {
    if (this.results.first === this.#gapResult) this.#cancel?.();
  }

  /** An abort or a timeout has to be noticed until the reader has had the last value. */
  override holdsRunOpen(): boolean {
    return this.results.size > 0;
  }
}
