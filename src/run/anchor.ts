import { deliver } from '../collect/context.js';
import { type RunBranch, type Scope, storage, type TaskBranch, type TaskScope } from '../collect/scope.js';
import type { Batch } from '../errors/batch.js';

/** How many runs at rest in a row a late report passes through, besides the outermost. */
const MAX_AT_REST = 8;

/** Where a run hangs in the tree: the scope that it was made in, which takes its late reports. */
export class Anchor implements Scope {
  #parent: Scope | undefined = storage.getStore();
  /** Whether the run has ended, or is a group that has no tasks and that nobody waits for. */
  #isAtRest = false;
  /** The tasks that wait for the run. */
  #waiting: Set<TaskBranch> | undefined;

  /** The task that the run was made in. */
  get task(): TaskScope | undefined {
    return this.#parent?.task;
  }

  /** The nearest such task that is a part of the tree. */
  get host(): TaskBranch | undefined {
    return branchOf(this.#parent);
  }

  report(batch: Batch): boolean {
    return deliver(this.#parent, batch);
  }

  /** Makes the scope that the run was made in the current one, for the rest of this callback. */
  enter(): void {
    storage.enterWith(this.#parent as Scope);
  }

  /** Makes the run known to the current task, which is going to wait for it. */
  share(run: RunBranch): void {
    const task = branchOf(storage.getStore());
    if (!task || task === this.host) return;
    task.adopt(run);
    (this.#waiting ??= new Set()).add(task);
  }

  /** Puts the run among those of the task that it was made in. */
  attach(run: RunBranch): void {
    this.#isAtRest = false;
    this.host?.adopt(run);
  }

  /** Takes the run out of the tree. */
  detach(run: RunBranch): void {
    this.#isAtRest = true;
    if (this.#waiting) for (const task of this.#waiting) task.disown(run);
    this.#waiting = undefined;
    this.host?.disown(run);
    if (this.#restingAbove()) this.#collapse();
  }

  // A poller that starts each round from a timer of the last makes a chain of ended runs, which its newest timer
  // would hold whole. The middle is cut out, so reports from below lose only those labels.
  #collapse(): void {
    const chain: Anchor[] = [];
    for (let link = this.#restingAbove(); link; link = link.#restingAbove()) chain.push(link);
    const cut = chain.slice(MAX_AT_REST - 2, -1).map((link) => link.#parent as Scope);
    const [last, top] = [chain[MAX_AT_REST - 2], cut.at(-1)];
    if (!last || !top || cut.length === 1) return;
    // A builder in the part that goes is where reports from below have been stopping.
    const builder = cut.find((scope) => scope !== scope.task);
    // oxlint-disable-next-line typescript/unbound-method -- a closure, which unlike its scope holds no task
    last.#parent = builder ? { task: top.task, report: builder.report } : top;
  }

  #restingAbove(): Anchor | undefined {
    const above = (this.task as { anchor?: unknown } | undefined)?.anchor;
    return above instanceof Anchor && above.#isAtRest ? above : undefined;
  }
}

function branchOf(scope: Scope | undefined): TaskBranch | undefined {
  let task = scope?.task;
  while (task && !task.branch) task = task.outer;
  return task?.branch;
}
