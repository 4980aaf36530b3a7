import { checkOptional } from '../../support/options/checks.js';
import type { RunCore } from '../run-core.js';
import type { GroupOptions, Stats } from '../options.js';
import type { RunErrors } from '../run-errors.js';
import { type Outcome, resultOf } from '../outcome.js';
import { type Unit, UnitLayer } from '../unit.js';
import { type Backlog, BacklogLayer } from './backlog.js';

/** A layer that counts how the tasks of a backlog end, for `stats` and `onProgress`. */
export class Progress extends BacklogLayer {
  readonly #run: RunCore;
  readonly #onProgress: GroupOptions['onProgress'];
  readonly #ended = { succeeded: 0, failed: 0, cancelled: 0, skipped: 0 };
  /** Taken, and not ended. */
  #open = 0;

  constructor(inner: Backlog, run: RunCore, onProgress: GroupOptions['onProgress']) {
    super(inner);
    checkOptional('onProgress', onProgress, 'function');
    this.#run = run;
    this.#onProgress = onProgress;
  }

  override get stats(): Stats {
    const running = this.#run.running;
    return { queued: this.inner.size + this.#open - running, running, ...this.#ended };
  }

  override take(errors: RunErrors): Unit {
    this.#open++;
    return new CountedUnit(this.inner.take(errors), this);
  }

  override clear(): void {
    this.#ended.skipped += this.inner.size;
    this.inner.clear();
  }

  /** Ends a unit, and counts it. */
  end(unit: Unit, outcome: Outcome, value: unknown): void {
    const { context, item, index } = unit;
    const onProgress = this.#onProgress;
    unit.end(outcome, value);
    this.#open--;
    this.#ended[outcome]++;
    if (!onProgress || (outcome === 'skipped' && this.#run.cancellation)) return;
    const [label] = index === undefined ? unit.place.path : [];
    const ended = Object.assign(
      resultOf(outcome, value),
      index === undefined ? label !== undefined && { label } : { item, index },
    );
    context.runInAsyncScope(() => this.#run.errors.call('onProgress', () => onProgress(this.stats, ended)));
  }
}

class CountedUnit extends UnitLayer {
  #progress: Progress | undefined;

  constructor(inner: Unit, progress: Progress) {
    super(inner);
    this.#progress = progress;
  }

  override end(outcome: Outcome, value?: unknown): void {
    const progress = this.#progress;
    this.#progress = undefined;
    progress?.end(this.inner, outcome, value);
  }
}
