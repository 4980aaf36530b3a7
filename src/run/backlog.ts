import { Queue } from '../support/queue.js';
import type { TaskNode, TaskOwner } from './task.js';

/** The tasks of a run that have not started. Groups, fan-outs and shutdowns differ in nothing else. */
export interface Backlog {
  readonly size: number;
  /** Whether it has a use for a free slot: a task that may start, or a source to pull. */
  readonly wantsSlot: boolean;
  /** Whether all its tasks run in one async context, and so can be started from each other's ends. */
  readonly sharesContext?: boolean;
  /** Asks the source for one task. If that is not there on return, the backlog pumps the scheduler when it comes. */
  pull?(): void;
  /** Takes out the oldest, as a task of `owner`. There must be one. */
  shift(owner: TaskOwner): TaskNode;
  clear(): void;
}

/** A backlog of tasks that are made beforehand. */
export class TaskQueue extends Queue<TaskNode> implements Backlog {
  get wantsSlot(): boolean {
    return this.size > 0;
  }
}
