import type { RunBranch, TaskBranch } from '../collect/scope.js';

/** The tasks that wait for a run, but did not make it. Each has the run among its `runs`. Most runs have none. */
export class Waiters {
  readonly #run: RunBranch;
  readonly #tasks = new Set<TaskBranch>();

  constructor(run: RunBranch) {
    this.#run = run;
  }

  add(task: TaskBranch): void {
    task.adopt(this.#run);
    this.#tasks.add(task);
  }

  remove(task: TaskBranch): void {
    if (this.#tasks.delete(task)) task.disown(this.#run);
  }

  removeAll(): void {
    for (const task of this.#tasks) this.remove(task);
  }
}
