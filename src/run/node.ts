import type { LimitFunction } from 'p-limit';
import { deliver } from '../collect/context.js';
import { branchOf, type RunBranch, type Scope, storage, type TaskBranch, type TaskScope } from '../collect/scope.js';
import { type Batch, NOTHING } from '../errors/batch.js';
import type { Abort } from '../errors/reasons.js';
import { whenCollected } from '../support/finalizers.js';
import { watchAbort } from '../support/signals.js';
import { read } from '../support/untrusted.js';

/** What a node needs of its run. */
interface NodeOwner {
  readonly policy: { readonly follows: boolean };
  readonly errors: { takeNewErrors(): Batch };
  readonly takesTasks: boolean;
  readonly interrupt: RunBranch['interrupt'];
  attempts(): TaskBranch[];
  abortFromOutside(abort: Abort): void;
}

/** How many idle runs in a row a late report passes through, besides the outermost. */
const MAX_IDLE_CHAIN = 8;

/**
 * A run's place in the tree: the scope that it was made in, its label, and one pointer to the run.
 *
 * What may be kept: a parent task and a caller's signal can live for ever, and keep only this node. So it leads to
 * nothing of the user's but through that pointer, which is weak while the run is idle and gone once it has ended.
 * A timer or a socket keeps the attempt that made it, and so its unit and its run. So each of those three lets go, in
 * one statement at its end, of all that a late report does not need: functions, items, results and queues.
 */
export class RunNode implements RunBranch, Scope {
  readonly label: string | undefined;
  /** For a stream: the task that asked for a value last. */
  reader: TaskScope | undefined;
  #parent: Scope | undefined;
  #run: NodeOwner | undefined;
  #weakRun: WeakRef<NodeOwner> | undefined;
  #isWeak = false;
  #isIdle = false;
  #isInTree = false;
  #isAskingReader = false;
  /** The tasks that wait for the run, but did not make it. */
  #waiting: Set<TaskBranch> | undefined;
  #stopWatch: (() => void) | undefined;

  constructor(run: NodeOwner, label: string | undefined) {
    this.label = label;
    this.#run = run;
    this.#parent = storage.getStore();
  }

  /** The task that the run was made in. */
  get task(): TaskScope | undefined {
    return this.#parent?.task;
  }

  /** The nearest such task that is a part of the tree. */
  get parentTask(): TaskBranch | undefined {
    return branchOf(this.#parent);
  }

  /** Passes a late report to the scope that the run was made in. */
  report(batch: Batch): boolean {
    return deliver(this.#parent, batch);
  }

  tasks(): TaskBranch[] {
    return this.#target()?.attempts() ?? [];
  }

  handOn(): Batch {
    return this.#target()?.errors.takeNewErrors() ?? NOTHING;
  }

  taskAborted(task: TaskBranch): void {
    const run = this.#target();
    const abort = run?.takesTasks && run.policy.follows && task === this.parentTask && task.aborted;
    if (abort) run.abortFromOutside(abort);
  }

  interrupt(reader: TaskBranch, reason: unknown): Promise<Batch> | undefined {
    return this.#target()?.interrupt?.(reader, reason);
  }

  /** The slot of the nearest task that waits for the run and holds one of `limit`. Without it, nesting would deadlock. */
  loan(limit: LimitFunction): LimitFunction | undefined {
    return this.readersLoan(limit) ?? loanAround(this.task, limit);
  }

  /** `loan`, from the reader alone. */
  readersLoan(limit: LimitFunction): LimitFunction | undefined {
    // A task of the stream may be its reader.
    if (!this.reader || this.#isAskingReader) return undefined;
    this.#isAskingReader = true;
    const loan = loanAround(this.reader, limit);
    this.#isAskingReader = false;
    return loan;
  }

  /** Passes the abort of a live signal on to the run, in place of the one before. */
  watch(signal: AbortSignal | undefined): void {
    this.#stopWatch?.();
    this.#stopWatch = signal && watchAbort(signal, () => this.#target()?.abortFromOutside(signal));
  }

  /** Puts the run among those of the task that it was made in. */
  enterTree(): void {
    if (this.#isInTree || !this.#target()) return;
    this.#isInTree = true;
    this.parentTask?.adopt(this);
    this.holdWeakly(this.#isWeak);
  }

  /** Also puts it among those of the current task, which is going to wait for it, maybe `inPlaceOf` another. */
  awaitedHere(inPlaceOf?: TaskBranch): void {
    const task = branchOf(storage.getStore());
    if (inPlaceOf && this.#waiting?.delete(inPlaceOf)) inPlaceOf.disown(this);
    if (!task || task === this.parentTask || !this.#target()) return;
    task.adopt(this);
    (this.#waiting ??= new Set()).add(task);
    this.holdWeakly(this.#isWeak);
  }

  leaveTree(): void {
    if (this.#waiting) for (const task of this.#waiting) task.disown(this);
    if (this.#isInTree) this.parentTask?.disown(this);
    this.#waiting = undefined;
    this.#isInTree = false;
  }

  /** Says whether the run may be garbage collected: `new Group({ onError }).go(work)` in a loop must not pile up. */
  holdWeakly(isWeak: boolean): void {
    if (!isWeak && !this.#isWeak) return;
    const run = this.#target();
    const isKept = this.#stopWatch || this.#waiting || (this.#isInTree && this.parentTask);
    this.#isWeak = isWeak;
    if (run && isWeak && isKept && !this.#weakRun) {
      this.#weakRun = globalThis.WeakRef && new WeakRef(run);
      if (this.#weakRun) whenCollected(run, closing(new WeakRef(this)));
    }
    this.#run = isWeak && this.#weakRun ? undefined : run;
  }

  /** Says whether the run has ended, or is a group that has no tasks and that nobody waits for. */
  setIdle(isIdle: boolean): void {
    this.#isIdle = isIdle;
    if (isIdle && this.#idleAbove()) this.#shortenChain();
  }

  /** Takes the run out of the tree for good. */
  close(): void {
    this.leaveTree();
    this.watch(undefined);
    this.#run = this.#weakRun = this.reader = undefined;
  }

  #target(): NodeOwner | undefined {
    return this.#run ?? this.#weakRun?.deref();
  }

  // `const poll = () => map(hosts, () => { setTimeout(poll, 1000); })` makes a chain of ended runs, which its newest
  // timer would hold whole. The middle is cut out, so reports from below lose only those labels.
  #shortenChain(): void {
    const chain: RunNode[] = [];
    for (let node = this.#idleAbove(); node; node = node.#idleAbove()) chain.push(node);
    const cut = chain.slice(MAX_IDLE_CHAIN - 2, -1).map((node) => node.#parent as Scope);
    const [last, top] = [chain[MAX_IDLE_CHAIN - 2], cut.at(-1)];
    if (!last || !top || cut.length === 1) return;
    // A builder in the part that goes is where reports from below have been stopping.
    const builder = cut.find((scope) => scope !== scope.task);
    // oxlint-disable-next-line typescript/unbound-method -- a closure, which unlike its scope holds no task
    last.#parent = builder ? { task: top.task, report: builder.report } : top;
  }

  #idleAbove(): RunNode | undefined {
    const above = read(this.task, 'node');
    return above instanceof RunNode && above.#isIdle ? above : undefined;
  }
}

function loanAround(innermost: TaskScope | undefined, limit: LimitFunction): LimitFunction | undefined {
  for (let task = innermost; task; task = task.outer) {
    const loan = task.lend(limit);
    if (loan) return loan;
  }
  return undefined;
}

/** A finalizer holds its callback, and the node leads to the task that may have the run in a variable. */
function closing(node: WeakRef<RunNode>): () => void {
  return () => node.deref()?.close();
}
