import type { GroupOptions, Stats } from '../options.js';
import type { Recorder } from '../run-errors.js';
import { type Outcome, type Unit, UnitLayer } from '../unit.js';
import type { Backlog } from './backlog.js';

/** A layer that counts how the tasks of a backlog end, for `stats` and `onProgress`. */
export class Progress implements Backlog {
  readonly #inner: Backlog;
  readonly #running: () => number;
  readonly #onProgress: GroupOptions['onProgress'];
  readonly #ended = { succeeded: 0, failed: 0, cancelled: 0, skipped: 0 };
  /** Taken, and not ended. */
  #open = 0;

  constructor(inner: Backlog, running: () => number, onProgress: GroupOptions['onProgress']) {
    this.#inner = inner;
    this.#running = running;
    this.#onProgress = onProgress;
  }

  get stats(): Stats {
    const running = this.#running();
    return { queued: this.#inner.size + this.#open - running, running, ...this.#ended };
  }

  get size(): number {
    return this.#inner.size;
  }

  get canPull(): boolean | undefined {
    return this.#inner.canPull;
  }

  hasNext(): boolean {
    return this.#inner.hasNext();
  }

  take(errors: Recorder): Unit {
    this.#open++;
    return new CountedUnit(this.#inner.take(errors), this, errors);
  }

  pull(): void {
    this.#inner.pull?.();
  }

  clear(): void {
    this.#ended.skipped += this.#inner.size;
    this.#inner.clear();
  }

  /** Ends a unit, and counts it. */
  end(unit: Unit, outcome: Outcome, value: unknown, errors: Recorder): void {
    const { context } = unit;
    const onProgress = this.#onProgress;
    unit.end(outcome, value);
    this.#open--;
    this.#ended[outcome]++;
    if (!onProgress || outcome === 'skipped') return;
    context.runInAsyncScope(() => errors.call('onProgress', () => onProgress(this.stats)));
  }
}

class CountedUnit extends UnitLayer {
  #progress: Progress | undefined;
  readonly #errors: Recorder;

  constructor(inner: Unit, progress: Progress, errors: Recorder) {
    super(inner);
    this.#progress = progress;
    this.#errors = errors;
  }

  override end(outcome: Outcome, value?: unknown): void {
    const progress = this.#progress;
    this.#progress = undefined;
    progress?.end(this.inner, outcome, value, this.#errors);
  }
}
