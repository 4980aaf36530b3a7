import { asEntry, handOver } from '../../collect/uncollected.js';
import { type Batch, labelled, nest, NOTHING } from '../../errors/batch.js';
import { createEntry } from '../../errors/entry.js';
import { join } from '../../multi-error/combine.js';
import { isThenable } from '../../support/untrusted.js';
import type { RunCore } from '../node.js';
import type { Task } from '../options.js';
import { type Outcome, type Unit, UnitLayer } from '../unit.js';
import { HeldErrors } from './held-errors.js';
import type { RetryPolicy } from './retry-policy.js';

/** What a try needs of its backlog. */
export interface TryHost {
  readonly run: RunCore;
  readonly policy: RetryPolicy;
  /** The tries that run and hold errors. */
  readonly holding: Set<TryUnit>;
  isPaused(unit: Unit): boolean;
  /** Lets nothing start for a while that has the key of this unit. */
  pause(unit: Unit, ms: number): void;
  /** Makes a try wait for `ms`, or with none for the end of its pause. */
  hold(unit: TryUnit, ms?: number): void;
}

/** One try of a unit. Only the last one counts, so it holds its errors until it knows that there is no other. */
export class TryUnit extends UnitLayer {
  readonly #number: number;
  readonly #label: string | undefined;
  #host: TryHost | undefined;
  #verdict: 'unknown' | 'counts' | 'retried';
  #held: HeldErrors | undefined;
  /** The try before, and its failure. That counts after all if this one is never called. */
  #previous: { readonly unit: TryUnit; readonly error: Error } | undefined;

  constructor(inner: Unit, host: TryHost, number = 1) {
    super(inner);
    this.#number = number;
    this.#host = host;
    this.#label = host.run.node.label;
    this.#verdict = number < host.policy.attempts ? 'unknown' : 'counts';
  }

  override get mayStart(): boolean {
    return super.mayStart && !this.#host?.isPaused(this);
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
    if (this.#host?.run.cancellation) this.count();
    if (this.#verdict === 'counts' || !this.#host) return this.#recordAsLast(batch);
    this.#host.holding.add(this);
    (this.#held ??= new HeldErrors(this, this.#label, this.#host.run.errors.wanted)).add(batch);
    return true;
  }

  override end(outcome: Outcome, value?: unknown): void {
    const host = this.#host as TryHost;
    if (outcome === 'skipped' && super.mayStart && !host.run.cancellation) return host.hold(this);
    if (outcome === 'succeeded' && !this.#held) return this.#finish(outcome, value);
    this.context.runInAsyncScope(() => {
      const previous = this.#previous;
      if (outcome === 'skipped' && previous) {
        previous.unit.count();
        return this.#finish('failed', previous.error);
      }
      if (outcome !== 'failed' || !this.#retry(host, value as Error)) this.#finish(outcome, value);
    });
  }

  /** Says that no try comes after this one, and records what it holds. */
  count(): void {
    this.#verdict = 'counts';
    this.#host?.holding.delete(this);
    if (this.#held) for (const batch of this.#held.take()) this.#recordAsLast(batch);
  }

  /** Returns whether there will be another try. A callback that throws makes this one the last. */
  #retry(host: TryHost, error: Error): boolean {
    const { policy, run } = host;
    const pause = run.cancellation ? undefined : policy.pauseAfter(error);
    if (pause) host.pause(this, pause);
    if (pause === undefined || this.#verdict === 'counts' || !super.mayStart) return false;
    const delay = policy.delayAfter(error, this.#number);
    // Any of the callbacks may have cancelled the run.
    if (delay === undefined || !this.#announce(host, error, Math.max(delay, pause)) || run.cancellation) return false;
    const next = new TryUnit(this.inner, host, this.#number + 1);
    next.#previous = { unit: this, error };
    host.holding.delete(this);
    this.#forgetPrevious();
    this.#verdict = 'retried';
    this.#host = undefined;
    host.hold(next, Math.max(delay, pause));
    return true;
  }

  /** Calls `onRetry`, and returns false if that throws. */
  #announce({ policy: { onRetry }, run }: TryHost, error: Error, delay: number): boolean {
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
    this.count();
    this.#host = this.#held = undefined;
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
