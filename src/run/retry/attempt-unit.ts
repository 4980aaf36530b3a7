import { asEntry, handOver } from '../../collect/uncollected.js';
import { type Batch, labelled, nest, NOTHING } from '../../errors/batch.js';
import type { Task } from '../options.js';
import type { RunCore } from '../run-core.js';
import type { Origin, Outcome } from '../outcome.js';
import { type Unit, UnitLayer } from '../unit.js';
import type { Note } from './decide.js';
import { FinalErrors } from './final-errors.js';
import { HeldErrors } from './held-errors.js';
import type { History } from './history.js';

/** What an attempt needs of its task, which is a `RetriedTask`. */
export interface AttemptOwner {
  readonly mayStart: boolean;
  readonly hasAttemptLeft: boolean;
  readonly history: History;
  attemptCalled(): void;
  /** Called when the attempt begins to hold errors, which a cancel has to bring out. */
  attemptHoldsErrors(): void;
  attemptEnded(outcome: Outcome, value: unknown, wasAbandoned: boolean): void;
  /** The note for a failure that is recorded after the run was cancelled. */
  noteAfterCancel(failure: Error): Note | undefined;
}

/**
 * One attempt of a task under `retry`, as the scheduler sees it, and the errors of that attempt. Only the last attempt
 * counts, so it holds its errors until its task says whether it is `retried` or `counts`. One that was retried
 * comes to count after all if the next attempt is skipped, or is cut short by a cancel.
 */
export class AttemptUnit extends UnitLayer {
  readonly #number: number;
  readonly #run: RunCore;
  /** It is gone once the attempt has ended. */
  #task: AttemptOwner | undefined;
  /** The task's, from when it has one. */
  #history: History | undefined;
  #fate: 'undecided' | 'retried' | 'counts' = 'undecided';
  #held: HeldErrors | undefined;
  #final: FinalErrors | undefined;
  #hasReported = false;
  #isAbandoned = false;

  constructor(inner: Unit, run: RunCore, task: AttemptOwner, number: number, history?: History) {
    super(inner);
    this.#number = number;
    this.#run = run;
    this.#task = task;
    this.#history = history;
  }

  override get attemptNumber(): number {
    return this.#number;
  }

  override get retriedTask(): object | undefined {
    return this.#task;
  }

  override get mayStart(): boolean {
    return this.#task?.mayStart ?? false;
  }

  get holdsErrors(): boolean {
    return this.#held !== undefined;
  }

  override call(task: Task): unknown {
    this.#task?.attemptCalled();
    return this.inner.call(task);
  }

  override record(batch: Batch, origin: Origin): boolean {
    if (origin === 'report') this.#hasReported = true;
    if (this.#fate === 'retried') return this.#surface(batch);
    if (this.#run.cancellation) this.runCancelled(origin === 'failure' ? batch : undefined);
    if (this.#fate === 'counts' || !this.#task?.hasAttemptLeft) return this.#finalErrors().record(batch, origin);
    this.#task.attemptHoldsErrors();
    this.#held ??= new HeldErrors(this.place, this.#run.errors);
    this.#held.add(batch, origin);
    return true;
  }

  override finishedLate(timeout: Error, outcome: Outcome, value: unknown): void {
    const history = this.#history ?? this.#task?.history;
    if (!history || this.#fate === 'counts' || this.#task?.hasAttemptLeft === false) return;
    if (this.#isAbandoned) history.abandonedAttemptFinished();
    history.addFailure(timeout);
    if (outcome === 'failed') history.addFailure(value);
    if (outcome === 'succeeded' && !this.#hasReported) history.addLateValue({ value, attemptNumber: this.#number });
  }

  override end(outcome: Outcome, value?: unknown, wasAbandoned = false): void {
    this.#isAbandoned = wasAbandoned;
    this.#task?.attemptEnded(outcome, value, wasAbandoned);
    this.#task = undefined;
  }

  /** What it has reported besides its failure, for `onRetry`. */
  reportsBesides(failure: Error): Batch {
    return this.#held?.besides(failure) ?? NOTHING;
  }

  /** Says that `onRetry` has had its errors. */
  markRead(): void {
    this.#held?.markRead();
  }

  /** Says that another attempt is planned. This one keeps its errors, in case that one never gets to fail by itself. */
  markRetried(history: History): void {
    this.#fate = 'retried';
    this.#history = history;
  }

  /** Drops the errors that it holds, since they will never count. */
  discardErrors(): void {
    this.#held?.discard();
  }

  /** After a cancel no attempt follows, so its errors are recorded at once, although it may still be running. */
  runCancelled(failure = this.#held?.failure): void {
    const error = failure && asEntry(failure).error;
    const note = error && this.#task?.noteAfterCancel(error);
    if (error && note) this.#finalErrors().explain(error, note);
    this.#letErrorsCount();
  }

  /** Records its errors, where it is not the task's failure. */
  finish(): void {
    this.#letErrorsCount();
    this.#final?.close();
  }

  /** Records its errors, where `failure` is the task's. */
  fail(failure: Error, note?: Note): void {
    if (note) this.#finalErrors().explain(failure, note);
    this.#letErrorsCount();
    this.#final?.amendReports(failure);
    this.#final?.close();
  }

  #letErrorsCount(): void {
    const held = this.#held;
    this.#fate = 'counts';
    this.#held = undefined;
    if (!held) return;
    if (this.#run.cancellation) held.markBeforeCancel();
    this.#run.errors.bringOut(() => held.flush((batch, origin) => this.#finalErrors().record(batch, origin)));
  }

  #finalErrors(): FinalErrors {
    this.#final ??= new FinalErrors(this.inner, this.#run.errors, this.#number, this.#history);
    return this.#final;
  }

  /** An error that comes too late for `onRetry` must not fail a task that has been given another chance. */
  #surface(batch: Batch): false {
    handOver(asEntry(nest(labelled(this.#run.node.label), nest(this.place, batch))));
    return false;
  }
}
