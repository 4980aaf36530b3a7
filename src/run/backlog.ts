import type { TaskNode, TaskOwner } from './task.js';

/** The tasks of a run that have not started. Groups, fan-outs and shutdowns differ in nothing else. */
export interface Backlog {
  readonly size: number;
  /** Takes out the oldest, as a task of `owner`. There must be one. */
  shift(owner: TaskOwner): TaskNode;
  clear(): void;
}
