import type { Entry } from '../errors/entry.js';
import type { Scope } from './scope.js';

/** Takes a report for a builder or a job. It is a closure, which unlike its scope holds no task. */
export type Collect = Scope['report'];

/**
 * The scope of `withLabel`, which is neither a task nor a builder. It has what it needs of the scopes around it, and
 * does not point to them. Like `Scope`, it is a protocol between installed copies.
 */
export interface LabelScope extends Scope {
  /** Its own label, after those of the `withLabel` calls right around it. */
  readonly labels: Entry['path'];
  /** Where its reports go. If there is none, they go to `task`, or else are uncollected. */
  readonly collect: Collect | undefined;
}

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
