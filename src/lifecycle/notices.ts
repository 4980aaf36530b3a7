// The lines that a program prints when it takes its time to end, or ends too soon.
import type { RunBranch } from '../collect/scope.js';
import { pathText } from '../errors/describe.js';
import type { CleanupName } from '../resources/unfinished-cleanups.js';
import { stillRunning } from '../run/tree.js';
import { oneLine, plural } from '../support/text.js';

/** How long after a signal a notice is printed. */
export const NOTICE_MS = 2000;

const MAX_NAMES = 20;
const MAX_NAME_LENGTH = 100;

/** The stops, by the names of their services, and the cleanups that an exit would cut off. */
export interface Unfinished {
  readonly stops: readonly string[];
  readonly cleanups: readonly CleanupName[];
}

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

/** One line on what an exit cuts off, or `undefined` if that is nothing. */
export function earlyExitNotice(unfinished: readonly Unfinished[]): string | undefined {
  const stops = unfinished.flatMap((each) => each.stops).map((name) => pathText([name]));
  const cleanups = unfinished.flatMap((each) => each.cleanups).map(nameOfCleanup);
  const parts = [countAndName('stop', stops), countAndName('cleanup', cleanups)].filter((part) => part !== '');
  return parts.length > 0 ? `The process is exiting, and leaves unfinished ${parts.join(' and ')}.` : undefined;
}

function nameOfCleanup({ path, functionName }: CleanupName): string {
  if (path.length > 0) return pathText(path);
  return typeof functionName === 'string' && functionName !== '' ? `${functionName}()` : 'no label';
}

/** Such as `2 stops (database, http)`. A name that many share comes once. */
function countAndName(noun: string, names: readonly string[]): string {
  if (names.length === 0) return '';
  const distinct = [...new Set(names)];
  const shown = distinct.slice(0, MAX_NAMES).map((name) => oneLine(name, MAX_NAME_LENGTH));
  if (distinct.length > MAX_NAMES) shown.push('…');
  return `${plural(names.length, noun)} (${shown.join(', ')})`;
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
