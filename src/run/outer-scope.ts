import { deliver } from '../collect/context.js';
import { branchOf, collectOf, type Scope, storage, type TaskBranch, type TaskScope } from '../collect/scope.js';
import type { Batch } from '../errors/batch.js';
import { read } from '../support/untrusted.js';

/** How many of the idle runs right above a run are kept. The outermost is kept too. */
const NEAREST_KEPT = 7;

/**
 * The scope that a run was made in, which takes the reports that come after the run's end.
 *
 * `const poll = () => map(hosts, () => { setTimeout(poll, 1000); })` makes each run inside the one before, and the
 * newest timer would hold them all. So the middle of a long chain of idle runs is cut out, and a late report loses only
 * the labels of that part.
 */
export class OuterScope implements Scope {
  #scope = storage.getStore();
  #isIdle = false;

  /** The task that the run was made in. */
  get task(): TaskScope | undefined {
    return this.#scope?.task;
  }

  /** The nearest such task that is a part of the tree. */
  get parentTask(): TaskBranch | undefined {
    return branchOf(this.#scope);
  }

  /** Passes a late report on. */
  report(batch: Batch): boolean {
    return deliver(this.#scope, batch);
  }

  /** Sets whether the run is idle: it has ended, or is a group that has no tasks and that nobody waits for. */
  setIdle(isIdle: boolean): void {
    this.#isIdle = isIdle;
    if (isIdle && this.#idleAbove()) this.#shortenChain();
  }

  #shortenChain(): void {
    const chain: OuterScope[] = [];
    for (let link = this.#idleAbove(); link; link = link.#idleAbove()) chain.push(link);
    const [lastKept, ...middle] = chain.slice(NEAREST_KEPT - 1, -1);
    if (!lastKept || middle.length === 0) return;
    lastKept.#scope = shortcut([lastKept, ...middle].map((link) => link.#scope));
  }

  /** That of the run whose task made this run, if that is idle and belongs to this copy of the package. */
  #idleAbove(): OuterScope | undefined {
    const above = read(this.task, 'node');
    return above instanceof OuterScope && above.#isIdle ? above : undefined;
  }
}

/** One scope in place of several, given innermost first. It holds the task of only the outermost. */
function shortcut(scopes: readonly (Scope | undefined)[]): Scope | undefined {
  const outermost = scopes.at(-1);
  // A builder among them is where reports from below have been stopping.
  const report = scopes.map(collectOf).find((collect) => collect !== undefined);
  return report ? { task: outermost?.task, report } : outermost;
}
