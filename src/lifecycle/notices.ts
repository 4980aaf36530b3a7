// What an interrupted program prints when it takes its time to end.
import type { RunBranch } from '../collect/scope.js';
import { stillRunning } from '../run/tree.js';
import { plural } from '../support/text.js';

/** How long after a signal a notice is printed. */
export const NOTICE_MS = 2000;

/** One line on what an interrupted run is waiting for. */
export function waitingNotice(signal: string, run: RunBranch, isCleaningUp: boolean): string {
  const { paths, others } = stillRunning(run);
  const unnamed = paths.length > 0 ? `${others} more` : plural(others, isCleaningUp ? 'cleanup' : 'task');
  const parts = [paths.join(', '), others > 0 ? unnamed : ''].filter((part) => part !== '');
  const what = parts.length > 0 ? parts.join(' and ') : 'the main function';
  const hint =
    !isCleaningUp && hasUncancelledWork(run) ? ' Nested work was not cancelled: `cascade: true` would reach it.' : '';
  return `Interrupted by ${signal}, and waiting for ${what}.${hint} A second signal (Ctrl-C) quits.`;
}

/** One line on what keeps the process alive after `runMain` has returned. */
export function lingeringNotice(signal: string): string {
  const handles = [...new Set(process.getActiveResourcesInfo())].join(', ');
  return `Interrupted by ${signal} and finished, but something keeps the process alive (${handles}). A second signal (Ctrl-C) quits.`;
}

function hasUncancelledWork(top: RunBranch): boolean {
  const runs = new Set([top]);
  for (const run of runs) {
    for (const task of run.tasks().filter(({ aborted }) => aborted)) {
      const runsBelow = [...(task.runs ?? [])];
      // A task that does not cascade is why those below it go on. Below one that does, they were shielded on purpose.
      if (!task.cascades && runsBelow.some(hasTaskThatGoesOn)) return true;
      for (const below of runsBelow) runs.add(below);
    }
  }
  return false;
}

function hasTaskThatGoesOn(run: RunBranch): boolean {
  return run.tasks().some(({ aborted }) => !aborted);
}
