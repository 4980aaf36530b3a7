import type { TaskBranch } from '../collect/scope.js';
import { compileMatcher, type Test } from '../errors/matcher.js';
import { checkCount, checkDuration, checkOptional, invalidArgument } from '../support/options/checks.js';
import { checkSignal } from '../support/signals.js';
import type { GroupOptions } from './options.js';

/** The checked options that say when a run's tasks must stop, and what counts as having stopped. */
export interface Policy {
  readonly grace: number;
  readonly timeout: number;
  readonly taskTimeout: number;
  /** The number of errors at which to cancel. */
  readonly failAt: number;
  readonly signal: AbortSignal | undefined;
  readonly echo: Test | undefined;
  /** Whether the run is cancelled when the task that it was made in is aborted. */
  readonly follows: boolean;
  /** Whether the runs that are made in its tasks do so. */
  readonly cascades: boolean;
  /** Whether an abort can reach it from outside. */
  readonly isAbortable: boolean;
}

/** Checks the options of a run that is made in `parent`. */
export function policyOf(options: GroupOptions, parent: TaskBranch | undefined): Policy {
  const { signal, echo, cascade } = options;
  checkSignal(signal);
  checkOptional('cascade', cascade, 'boolean');
  const inherited = parent?.cascades ?? false;
  const follows = inherited && cascade !== false;
  return {
    grace: checkDuration('grace', options.grace),
    timeout: checkDuration('timeout', options.timeout),
    taskTimeout: checkDuration('taskTimeout', options.taskTimeout),
    failAt: checkFailFast(options.failFast),
    signal,
    echo: echo === undefined ? undefined : compileMatcher('echo', echo),
    follows,
    cascades: cascade ?? inherited,
    isAbortable: follows || signal !== undefined,
  };
}

function checkFailFast(failFast: unknown = false): number {
  if (typeof failFast === 'boolean') return failFast ? 1 : Infinity;
  if (typeof failFast === 'number') return checkCount('failFast', failFast, 1);
  throw invalidArgument('failFast', 'a boolean or a number', failFast);
}
