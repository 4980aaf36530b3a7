import type { LimitFunction } from 'p-limit';
import {
  abortInheritedFrom,
  branchOf,
  type RunBranch,
  storage,
  type TaskBranch,
  type TaskScope,
} from '../collect/scope.js';
import { type Batch, NOTHING } from '../errors/batch.js';
import type { Abort } from '../errors/reasons.js';
import { loanFromReader, loanFromTasks } from './loans.js';
import { OuterScope } from './outer-scope.js';
import { RunPointer } from './run-pointer.js';
import { Waiters } from './waiters.js';

/** What a node needs of its run. */
interface NodeOwner {
  readonly policy: { readonly follows: boolean };
  readonly errors: { takeNewErrors(): Batch };
  readonly takesTasks: boolean;
  readonly interrupt: RunBranch['interrupt'];
  attempts(): TaskBranch[];
  abortFromOutside(abort: Abort): void;
}

/**
 * A run as the tasks around it see it: its label, the scope that it was made in, and one pointer to the run.
 *
 * What may be kept: a parent task and a caller's signal can live for ever, and keep only this node. So it leads to
 * nothing of the user's but through that pointer, which is weak while the run is idle and gone once it has ended.
 * A timer or a socket keeps the attempt that made it, and so its unit and its run. So each of those three lets go, at
 * its end, of all that a late report does not need: functions, items, results and queues.
 */
export class RunNode extends OuterScope implements RunBranch {
  readonly label: string | undefined;
  /** For a stream: the task that asked for a value last. */
  reader: TaskScope | undefined;
  #pointer: RunPointer<NodeOwner> | undefined;
  #isInTree = false;
  #waiters: Waiters | undefined;

  constructor(run: NodeOwner, label: string | undefined) {
    super();
    this.label = label;
    this.#pointer = new RunPointer(run, this);
  }

  tasks(): TaskBranch[] {
    return this.#pointer?.run?.attempts() ?? [];
  }

  handOn(): Batch {
    return this.#pointer?.run?.errors.takeNewErrors() ?? NOTHING;
  }

  taskAborted(task: TaskBranch): void {
    const run = this.#pointer?.run;
    if (!run?.takesTasks || !run.policy.follows || task !== this.parentTask) return;
    const abort = abortInheritedFrom(task);
    if (abort) run.abortFromOutside(abort);
  }

  interrupt(reader: TaskBranch, reason: unknown): Promise<Batch> | undefined {
    return this.#pointer?.run?.interrupt?.(reader, reason);
  }

  /** The slot of the nearest task that waits for the run and holds one of `limit`. */
  loan(limit: LimitFunction): LimitFunction | undefined {
    return loanFromReader(this, limit) ?? loanFromTasks(this.task, limit);
  }

  /** `loan`, from the reader alone. */
  readersLoan(limit: LimitFunction): LimitFunction | undefined {
    return loanFromReader(this, limit);
  }

  /** Passes the abort of a live signal on to the run, in place of the signal before. */
  watch(signal: AbortSignal | undefined): void {
    this.#pointer?.watch(signal);
  }

  /** Puts the run among those of the task that it was made in. */
  enterTree(): void {
    if (this.#isInTree || !this.#pointer?.run) return;
    this.#isInTree = true;
    this.parentTask?.adopt(this);
    this.holdWeakly(this.#pointer.mayBeCollected);
  }

  /** Also puts the run among those of the current task, which is going to wait for it, maybe `inPlaceOf` another. */
  awaitedHere(inPlaceOf?: TaskBranch): void {
    if (inPlaceOf) this.#waiters?.remove(inPlaceOf);
    const task = branchOf(storage.getStore());
    if (!task || task === this.parentTask || !this.#pointer?.run) return;
    this.#waiters ??= new Waiters(this);
    this.#waiters.add(task);
    this.holdWeakly(this.#pointer.mayBeCollected);
  }

  /** Takes the run from every task that has it, until it enters again. */
  leaveTree(): void {
    this.#waiters?.removeAll();
    this.#waiters = undefined;
    if (this.#isInTree) this.parentTask?.disown(this);
    this.#isInTree = false;
  }

  /** Sets whether the run may be garbage collected: `new Group({ onError }).go(work)` in a loop must not pile up. */
  holdWeakly(isWeak: boolean): void {
    if (!isWeak) return this.#pointer?.tighten();
    const isHeldByParent = this.#isInTree && this.parentTask !== undefined;
    this.#pointer?.loosen({ isHeldByTask: isHeldByParent || this.#waiters !== undefined });
  }

  /** Takes the run out of the tree for good. */
  close(): void {
    this.leaveTree();
    this.watch(undefined);
    this.#pointer = undefined;
    this.reader = undefined;
  }
}
