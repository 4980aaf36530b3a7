import type { RunBranch, TaskBranch } from '../collect/scope.js';
import type { Abort } from '../errors/reasons.js';
import type { RunNode } from './node.js';
import type { Policy } from './policy.js';
import type { RunErrors } from './run-errors.js';

/** A `Run` as its own parts see it: its node, its scheduler, its layers and its attempts. */
export interface RunCore {
  readonly node: RunNode;
  readonly policy: Policy;
  readonly errors: RunErrors;
  readonly cancellation: Abort | undefined;
  readonly takesTasks: boolean;
  readonly concurrency: number;
  /** How many of the backlog's tasks are running. */
  readonly running: number;
  readonly interrupt: RunBranch['interrupt'];
  attempts(): TaskBranch[];
  /** Called when the run's signal aborts, or the task that it follows does. */
  abortFromOutside(abort: Abort): void;
  /** Call it when a task may have become able to start. */
  pump(): void;
}
