import type { LimitFunction } from 'p-limit';
import { deliver } from '../collect/context.js';
import { branchOf, type Scope, storage, type TaskBranch, type TaskScope } from '../collect/scope.js';
import type { Batch } from '../errors/batch.js';
import { read } from '../support/untrusted.js';

/** How many runs at rest in a row a late report passes through, besides the outermost. */
const MAX_AT_REST = 8;

/** The scope that a run was made in, which takes its late reports. */
export class Anchor implements Scope {
  /** For a stream: the task that reads it. */
  reader: TaskScope | undefined;
  #parent: Scope | undefined = storage.getStore();
  #isAskingReader = false;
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

function loanAround(innermost: TaskScope | undefined, limit: LimitFunction): LimitFunction | undefined {
  for (let task = innermost; task; task = task.outer) {
    const loan = task.lend(limit);
    if (loan) return loan;
  }
  return undefined;
}
