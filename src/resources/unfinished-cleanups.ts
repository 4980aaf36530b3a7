// The names of the cleanups that each group has yet to finish, in case the process exits first.
import type { RunBranch } from '../collect/scope.js';
import type { Place } from '../errors/entry.js';
import { read } from '../support/untrusted.js';

/** What a cleanup is known by. It leads to nothing of the user's, so it keeps no group from being garbage collected. */
export interface CleanupName {
  /** Its label, if it has one. */
  readonly path: Place['path'];
  readonly functionName: unknown;
}

const unfinished = new WeakMap<RunBranch, Set<CleanupName>>();

/** Counts a cleanup of a group's run as unfinished, until the function that this returns is called. */
export function trackCleanup(run: RunBranch, cleanup: unknown, { path }: Place): () => void {
  const name = { path, functionName: typeof cleanup === 'function' ? read(cleanup, 'name') : undefined };
  const names = unfinished.get(run) ?? new Set();
  unfinished.set(run, names.add(name));
  return () => void names.delete(name);
}

/** The unfinished cleanups of a run and of the runs below it, in the order in which they would have been called. */
export function unfinishedCleanups(top: RunBranch): CleanupName[] {
  const runs = new Set([top]);
  for (const run of runs) {
    for (const below of run.tasks().flatMap((task) => [...(task.runs ?? [])])) runs.add(below);
  }
  return [...runs].flatMap((run) => [...(unfinished.get(run) ?? [])]).toReversed();
}
