import { asEntry, handOver } from '../../collect/uncollected.js';
import { type Batch, labelled, nest, NOTHING } from '../../errors/batch.js';
import { createEntry } from '../../errors/entry.js';
import { join } from '../../multi-error/combine.js';
import { isThenable } from '../../support/untrusted.js';
import { BacklogLayer } from '../backlogs/backlog.js';
import type { Lanes } from '../lanes/lanes.js';
import type { Task } from '../options.js';
import type { RunErrors } from '../run-errors.js';
import { type Outcome, type Unit, UnitLayer } from '../unit.js';
import { HeldErrors } from './held-errors.js';
import type { RetryPolicy } from './retry-policy.js';

/** The `retry` option: a layer that makes each new unit a first try. A try that fails hands the next to the lanes. */
export class Retries extends BacklogLayer {
  readonly lanes: Lanes;
  readonly policy: RetryPolicy;
  /** The tries that run and hold errors. */
  readonly holding = new Set<TryUnit>();

  constructor(lanes: Lanes, policy: RetryPolicy) {
    super(lanes);
    this.lanes = lanes;
    this.policy = policy;
  }

  override take(errors: RunErrors): Unit {
    const unit = this.lanes.take(errors);
    return unit instanceof TryUnit ? unit : new TryUnit(unit, this);
  }

  override clear(): void {
    for (const unit of this.holding) unit.context.runInAsyncScope(() => unit.commitAsFinal());
    this.lanes.clear();
  }
}

/** One try of a unit. Only the last one counts, so it holds its errors until it knows that there is no other. */
class TryUnit extends UnitLayer {
  readonly #number: number;
  readonly #label: string | undefined;
  #retries: Retries | undefined;
  #verdict: 'unknown' | 'counts' | 'retried';
  #held: HeldErrors | undefined;
  /** The try before, and its failure. That counts after all if this one is never called. */
  #previous: { readonly unit: TryUnit; readonly error: Error } | undefined;

  constructor(inner: Unit, retries: Retries, number = 1) {
    super(inner);
    this.#number = number;
    this.#retries = retries;
    this.#label = retries.policy.run.node.label;
    this.#verdict = number < retries.policy.attempts ? 'unknown' : 'counts';
  }

  override call(task: Task): unknown {
    if (this.#previous) this.#forgetPrevious();
    return super.call(task);
  }

  override record(batch: Batch): boolean {
    if (this.#verdict === 'retried') {
      // Too late for `onRetry`, and it must not fail a task that has been given another chance.
      handOver(asEntry(nest(labelled(this.#label), nest(this.place, batch))));
      return false;
    }
    if (this.#retries?.policy.run.cancellation) this.commitAsFinal();
    if (this.#verdict === 'counts' || !this.#retries) return this.#recordAsLast(batch);
    this.#retries.holding.add(this);
    (this.#held ??= new HeldErrors(this, this.#label, this.#retries.policy.run.errors.wanted)).add(batch);
    return true;
  }

  override end(outcome: Outcome, value?: unknown): void {
    const retries = this.#retries as Retries;
    if (outcome === 'succeeded' && !this.#held) return this.#finish(outcome, value);
    this.context.runInAsyncScope(() => {
      const previous = this.#previous;
      if (outcome === 'skipped' && previous) {
        previous.unit.commitAsFinal();
        return this.#finish('failed', previous.error);
      }
      if (outcome !== 'failed' || !this.#retry(retries, value as Error)) this.#finish(outcome, value);
    });
  }

  /** Says that no try comes after this one, and records what it holds. */
  commitAsFinal(): void {
    this.#verdict = 'counts';
    this.#retries?.holding.delete(this);
    if (this.#held) for (const batch of this.#held.take()) this.#recordAsLast(batch);
  }

  /** Returns whether there will be another try. A callback that throws makes this one the last. */
  #retry(retries: Retries, error: Error): boolean {
    const { policy, lanes } = retries;
    const { run } = policy;
    const pause = run.cancellation ? undefined : policy.pauseAfter(error);
    if (pause) lanes.pause(this, pause);
    if (pause === undefined || this.#verdict === 'counts' || !this.mayStart) return false;
    const delay = policy.delayAfter(error, this.#number);
    // Any of the callbacks may have cancelled the run.
    if (delay === undefined || !this.#announce(policy, error, Math.max(delay, pause)) || run.cancellation) return false;
    const next = new TryUnit(this.inner, retries, this.#number + 1);
    next.#previous = { unit: this, error };
    retries.holding.delete(this);
    this.#forgetPrevious();
    this.#verdict = 'retried';
    this.#retries = undefined;
    lanes.delay(next, Math.max(delay, pause));
    return true;
  }

  /** Calls `onRetry`, and returns false if that throws. */
  #announce({ onRetry, run }: RetryPolicy, error: Error, delay: number): boolean {
    if (!onRetry) return true;
    const held = this.#held;
    const reported = join([held?.besides(error) ?? NOTHING], this.#label);
    const retry = { ...createEntry(error, this.place), attempt: this.#number, delay, ...(reported && { reported }) };
    const unheard = held?.peek() ?? [];
    const result = run.errors.call('onRetry', (): unknown => onRetry(retry) ?? true);
    // An async `onRetry` that fails has not dealt with the errors either.
    if (isThenable(result)) {
      result.then(undefined, () => {
        if (this.#verdict !== 'retried') return;
        held?.take();
        for (const batch of unheard) this.#recordAsLast(batch);
      });
    }
    held?.markRead();
    return result !== undefined;
  }

  #finish(outcome: Outcome, value: unknown): void {
    if (this.#previous) this.#forgetPrevious();
    this.commitAsFinal();
    this.#retries = this.#held = undefined;
    super.end(outcome, value);
  }

  #forgetPrevious(): void {
    const previous = this.#previous?.unit;
    if (previous) previous.#held?.take();
    this.#previous = undefined;
  }

  #recordAsLast(batch: Batch): boolean {
    return super.record(this.#number > 1 ? nest({ path: [], attempts: this.#number }, batch) : batch);
  }
}
