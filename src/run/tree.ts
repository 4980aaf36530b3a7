// Walks down the tree of runs. None recurses, and each enters a run once: runs can wait for each other.
import type { RunBranch, TaskBranch } from '../collect/scope.js';
import { type Batch, labelled, nest, NOWHERE } from '../errors/batch.js';
import { pathText } from '../errors/describe.js';
import type { Place } from '../errors/entry.js';
import { oneLine } from '../support/text.js';

const MAX_NAMED = 5;
const MAX_PATH = 100;

/** Moves what the runs below these tasks have recorded up into the tasks' own run, `owner`, a level at a time. */
export function collectDescendantErrors(owner: RunBranch, tasks: readonly TaskBranch[]): void {
  const entered = new Set([owner]);
  const links: [TaskBranch, RunBranch][] = [];
  const queue = [...tasks];
  for (const task of queue) {
    for (const run of task.runs ?? []) {
      if (entered.has(run)) continue;
      entered.add(run);
      links.push([task, run]);
      for (const below of run.tasks()) if (below.runs) queue.push(below);
    }
  }
  for (const [task, run] of links.reverse()) task.takeOver(nest(labelled(run.label), run.handOn()));
}

/** The new errors of a run and of all the runs below it. With `place`, they come under that and the run's label. */
export function errorsBelow(run: RunBranch, place?: Place): Batch {
  collectDescendantErrors(run, run.tasks());
  return place ? nest(place, nest(labelled(run.label), run.handOn())) : run.handOn();
}

/** The innermost running tasks below a run: the paths of the first few that have a label, and how many others. */
export function stillRunning(top: RunBranch): { paths: string[]; others: number } {
  const paths: string[] = [];
  let others = 0;
  const entered = new Set([top]);
  const stack = top
    .tasks()
    .map((task) => ({ task, above: NOWHERE.path, isNamed: false }))
    .reverse();
  for (let step = stack.pop(); step; step = stack.pop()) {
    const { task } = step;
    // Finding a place may call `itemLabel`.
    const { path: own, index } = paths.length < MAX_NAMED ? task.place : NOWHERE;
    const path = [...step.above, ...own];
    const isNamed = step.isNamed || own[0] !== index;
    const size = stack.length;
    for (const run of [...(task.runs ?? [])].reverse()) {
      if (entered.has(run)) continue;
      entered.add(run);
      const above = run.label ? [...path, run.label] : path;
      for (const below of run.tasks().toReversed()) {
        if (!below.isAssistant || below.runs?.size) stack.push({ task: below, above, isNamed: isNamed || !!run.label });
      }
    }
    if (stack.length > size || (task.isAssistant && !isNamed)) continue;
    if (isNamed && paths.length < MAX_NAMED) paths.push(oneLine(pathText(path), MAX_PATH));
    else others++;
  }
  return { paths, others };
}

/** The aborted tasks whose runs are being told, by the outermost call. */
let aborting: TaskBranch[] | undefined;

/** Tells a task's runs of its abort, and so on down through those that are cancelled by it. */
export function abortDescendants(task: TaskBranch): void {
  if (aborting) return void aborting.push(task);
  aborting = [task];
  try {
    for (const each of aborting) for (const run of each.runs ?? []) run.taskAborted(each);
  } finally {
    aborting = undefined;
  }
}
