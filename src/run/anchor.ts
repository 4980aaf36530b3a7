import { deliver } from '../collect/context.js';
import { type Scope, storage, type TaskBranch, type TaskScope } from '../collect/scope.js';
import type { Batch } from '../errors/batch.js';
import { read } from '../support/untrusted.js';

/** How many runs at rest in a row a late report passes through, besides the outermost. */
const MAX_AT_REST = 8;

/** The scope that a run was made in, which takes its late reports. */
export class Anchor implements Scope {
  #parent: Scope | undefined = storage.getStore();
  #isAtRest = false;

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

  /** Says whether the run has ended, or is a group that has no tasks and that nobody waits for. */
  setAtRest(isAtRest: boolean): void {
    this.#isAtRest = isAtRest;
    if (isAtRest && this.#restingAbove()) this.#collapse();
  }

  // `const poll = () => map(hosts, () => { setTimeout(poll, 1000); })` makes a chain of ended runs, which its newest
  // timer would hold whole. The middle is cut out, so reports from below lose only those labels.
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
    const above = read(read(this.task?.branch, 'owner'), 'anchor');
    return above instanceof Anchor && above.#isAtRest ? above : undefined;
  }
}

/** The nearest task around a scope that is a part of the tree. Those of the first release are not. */
export function branchOf(scope: Scope | undefined): TaskBranch | undefined {
  let task = scope?.task;
  while (task && !task.branch) task = task.outer;
  return task?.branch;
}
