import type { RunBranch, TaskBranch } from '../collect/scope.js';

interface Member extends RunBranch {
  /** The task that the run was made in. */
  readonly parentTask: TaskBranch | undefined;
}

/** Which tasks have a run among their `runs`: its parent, which made it, and the others that wait for it. */
export class Membership {
  readonly #run: Member;
  #hasJoinedParent = false;
  #waiters: Set<TaskBranch> | undefined;

  constructor(run: Member) {
    this.#run = run;
  }

  /** True from `joinParent` to `leaveAll`, even for a run that has no parent. */
  get hasJoinedParent(): boolean {
    return this.#hasJoinedParent;
  }

  /** Whether a task may be keeping the run alive. */
  get isHeldByTask(): boolean {
    return this.#waiters !== undefined || (this.#hasJoinedParent && this.#run.parentTask !== undefined);
  }

  joinParent(): void {
    this.#hasJoinedParent = true;
    this.#run.parentTask?.adopt(this.#run);
  }

  joinWaiter(task: TaskBranch): void {
    task.adopt(this.#run);
    this.#waiters ??= new Set();
    this.#waiters.add(task);
  }

  leaveWaiter(task: TaskBranch): void {
    if (this.#waiters?.delete(task)) task.disown(this.#run);
  }

  leaveAll(): void {
    this.#waiters?.forEach((task) => task.disown(this.#run));
    this.#waiters = undefined;
    if (this.#hasJoinedParent) this.#run.parentTask?.disown(this.#run);
    this.#hasJoinedParent = false;
  }
}
