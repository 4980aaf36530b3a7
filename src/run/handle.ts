import type { Task } from './options.js';

/** What a user's function is given: a task's signal, and nothing else of it. */
export class TaskHandle {
  readonly #task: Task;

  constructor(task: Task) {
    this.#task = task;
  }

  get signal(): AbortSignal {
    return this.#task.signal;
  }
}
