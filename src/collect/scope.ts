// What travels with the async context. Every installed copy of the package reads these objects, whichever copy
// made them, so the interfaces may gain optional members but never change.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { LimitFunction } from 'p-limit';
import type { Batch } from '../errors/batch.js';
import type { Entry, Place } from '../errors/entry.js';
import { defineHidden } from '../support/untrusted.js';

/** Where `addToContext` reports to. */
export interface Scope {
  /** The innermost task around this scope. */
  readonly task: TaskScope | undefined;
  /** Takes errors, and never throws. Returns false if they ended up uncollected. */
  report(batch: Batch): boolean;
}

/** Takes a report for a builder or a job. It is a closure, which unlike its scope holds no task. */
export type Collect = Scope['report'];

/**
 * The scope of `withLabel`, which is neither a task nor a builder. It has what it needs of the label or the builder
 * around it, and does not point to their scopes.
 */
export interface LabelScope extends Scope {
  /** Its own label, after those of the `withLabel` calls right around it. */
  readonly labels: Entry['path'];
  /** Where its reports go. If there is none, they go to `task`, or else are uncollected. */
  readonly collect: Collect | undefined;
}

/** A task, as the code inside it sees it. */
export interface TaskScope extends Scope {
  readonly signal: AbortSignal;
  /** The task that this one's run was made in. */
  readonly outer: TaskScope | undefined;
  /** Whether the task is running, and belongs to `owner`. */
  runsFor(owner: object): boolean;
  /** If the task holds a slot of `limit`: a limiter of 1 through which nested groups can use that slot. */
  lend(limit: LimitFunction): LimitFunction | undefined;
  /** The task as a part of the tree of runs. The tasks of older copies have none. */
  readonly branch?: TaskBranch;
  /** Which attempt of its task this is, while it runs under `retry`. The tasks of older copies have none. */
  readonly attempt?: AttemptOfTask | undefined;
}

/** One attempt of a task that may be retried. */
export interface AttemptOfTask {
  /** The same object for all the attempts of the task. */
  readonly task: object;
  /** From 1. */
  readonly number: number;
}

/** A task in the tree of runs. */
export interface TaskBranch {
  /** Where its errors go. */
  readonly place: Place;
  /** Whether it only serves its run, as a body or a source does, and is not counted among the tasks. */
  readonly isAssistant: boolean;
  /** The runs that are open inside it, or that it waits for. */
  readonly runs: ReadonlySet<RunBranch> | undefined;
  /** Whether the runs that are made inside it follow its abort. */
  readonly cascades: boolean;
  /** `inheritAbort`, as older copies have it and call it. */
  readonly aborted: { readonly reason: unknown } | undefined;
  /** For a run that follows the task: its abort, if it has one. The task takes note that the run is cancelled by it. */
  inheritAbort?(): { readonly reason: unknown } | undefined;
  /** Adds to `runs`, unless the task is over. */
  adopt(run: RunBranch): void;
  disown(run: RunBranch): void;
  /** Records errors that one of its runs has not given out yet, and will not record them again when it does. */
  takeOver(batch: Batch): void;
  /** If the task goes on to throw, it takes these errors and records them too. Returns the undo. */
  recordOnThrow?(errors: UnseenErrors): () => void;
}

/** Errors that were thrown in a task, and that JavaScript may have dropped. */
export interface UnseenErrors {
  /** What was thrown. While it is held, they do not count as uncollected. */
  readonly owner: object;
  take(): Batch;
}

/** A run in the tree of runs. */
export interface RunBranch {
  readonly label: string | undefined;
  /** Its running tasks. */
  tasks(): readonly TaskBranch[];
  /** The errors that it has recorded since it was last asked. */
  handOn(): Batch;
  /** Called when a task which has it among its `runs` is aborted. */
  taskAborted(task: TaskBranch): void;
  /** If it is a stream that `reader` reads: stops it, waits for its tasks, and gives its errors. */
  interrupt?(reader: TaskBranch, reason: unknown): Promise<Batch> | undefined;
}

interface Shared {
  readonly storage: AsyncLocalStorage<Scope>;
  /** The `onUncollected` registrations, oldest first. */
  readonly handlers: { readonly handler: (error: Error) => unknown }[];
  /** Set by `runMain`. */
  failsOnUnreadGroups?: boolean;
  /** Set by `runMain`. It is called with what any task throws, before that is judged. */
  onTaskThrow?: ((thrown: unknown) => void) | undefined;
}

const KEY = Symbol.for('merror.shared');
const registry = globalThis as { [KEY]?: Shared };

/** The state that all copies of the package share. Making a storage switches nothing on: its first `run` does. */
export const shared: Shared = registry[KEY] ?? { storage: new AsyncLocalStorage(), handlers: [] };
if (!registry[KEY]) defineHidden(registry, KEY, shared);

/** Holds the current scope. */
export const storage: AsyncLocalStorage<Scope> = shared.storage;

/** Whether a scope was made by `withLabel`, of this copy of the package or another. */
export function isLabelScope(scope: Scope | undefined): scope is LabelScope {
  return scope !== undefined && 'labels' in scope;
}

/** What takes a scope's reports in place of its task, if anything does. */
export function collectOf(scope: Scope | undefined): Collect | undefined {
  if (isLabelScope(scope)) return scope.collect;
  // oxlint-disable-next-line typescript/unbound-method -- only a task's `report` needs its `this`
  return scope === scope?.task ? undefined : scope?.report;
}

/** The nearest task around a scope that is a part of the tree. Those of the first release are not. */
export function branchOf(scope: Scope | undefined): TaskBranch | undefined {
  let task = scope?.task;
  while (task && !task.branch) task = task.outer;
  return task?.branch;
}

/** The abort that cancels a run which follows `task`, whichever copy has made that task. */
export function abortInheritedFrom(task: TaskBranch): TaskBranch['aborted'] {
  return task.inheritAbort ? task.inheritAbort() : task.aborted;
}
