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
  const links: { task: TaskBranch; run: RunBranch }[] = [];
  const queue = [...tasks];
  for (const task of queue) {
    for (const run of enterRuns(task.runs ?? [], entered)) {
      links.push({ task, run });
      const withRuns = run.tasks().filter((below) => below.runs);
      for (const below of withRuns) queue.push(below);
    }
  }
  for (const { task, run } of links.reverse()) task.takeOver(nest(labelled(run.label), run.handOn()));
}

/** The new errors of a run and of all the runs below it. With `place`, they come under that and the run's label. */
export function errorsBelow(run: RunBranch, place?: Place): Batch {
  collectDescendantErrors(run, run.tasks());
  return place ? nest(place, nest(labelled(run.label), run.handOn())) : run.handOn();
}

/** What a task is called. */
interface Name {
  readonly path: Place['path'];
  /** Whether the path has a label of the user's, and not only indexes. */
  readonly isNamed: boolean;
}

/** A running task, and the name that the tasks and runs above it give it. */
interface Visit {
  readonly task: TaskBranch;
  readonly above: Name;
}

/** The innermost running tasks below a run: the paths of the first few that have a label, and how many others. */
export function stillRunning(top: RunBranch): { paths: string[]; others: number } {
  const paths: string[] = [];
  let others = 0;
  const entered = new Set([top]);
  const stack = top.tasks().map((task): Visit => ({ task, above: { path: [], isNamed: false } }));
  stack.reverse();
  for (let visit = stack.pop(); visit; visit = stack.pop()) {
    const { task, above } = visit;
    const hasRoom = paths.length < MAX_NAMED;
    // Finding a place may call `itemLabel`.
    const place = hasRoom ? task.place : NOWHERE;
    const path = [...above.path, ...place.path];
    const isNamed = above.isNamed || place.path[0] !== place.index;
    const below = visitsBelow(task, { path, isNamed }, entered);
    for (const each of below) stack.push(each);
    if (below.length > 0 || (task.isAssistant && !isNamed)) continue;
    if (isNamed && hasRoom) paths.push(oneLine(pathText(path), MAX_PATH));
    else others++;
  }
  return { paths, others };
}

/** The tasks of a task's runs, last first. A body or a source counts only for the runs inside it. */
function visitsBelow(parent: TaskBranch, name: Name, entered: Set<RunBranch>): Visit[] {
  const runs = enterRuns([...(parent.runs ?? [])].reverse(), entered);
  return runs.flatMap((run) => {
    const above = run.label ? { path: [...name.path, run.label], isNamed: true } : name;
    const tasks = run.tasks().filter((task) => !task.isAssistant || task.runs?.size);
    return tasks.reverse().map((task) => ({ task, above }));
  });
}

/** Those of the runs that a walk has not entered yet. It adds them to `entered`. */
function enterRuns(runs: Iterable<RunBranch>, entered: Set<RunBranch>): RunBranch[] {
  const fresh = [...runs].filter((run) => !entered.has(run));
  for (const run of fresh) entered.add(run);
  return fresh;
}

/** The aborted tasks that the outermost call of `abortDescendants` works through. */
let aborting: TaskBranch[] | undefined;

/** Passes a task's abort to its runs, and so on down through those that are cancelled by it. */
export function abortDescendants(task: TaskBranch): void {
  if (aborting) {
    aborting.push(task);
    return;
  }
  aborting = [task];
  try {
    for (const each of aborting) {
      for (const run of each.runs ?? []) run.taskAborted(each);
    }
  } finally {
    aborting = undefined;
  }
}
