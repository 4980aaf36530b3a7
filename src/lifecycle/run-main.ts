import { failOnUnreadGroups } from '../collect/unread.js';
import { type Batch, nest, unpack } from '../errors/batch.js';
import { join } from '../multi-error/combine.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { abandonedError, abortError } from '../run/abort.js';
import type { GroupOptions } from '../run/options.js';
import type { Run } from '../run/run.js';
import { checkFunction } from '../support/checks.js';
import { read } from '../support/untrusted.js';
import { RUN } from '../tasks/cleanup.js';
import { Group } from '../tasks/group.js';
import { runBody } from '../tasks/with-group.js';
import { exitCodeFor, onSignals, onStall, print, STOP_SIGNALS } from './process.js';

/**
 * `withGroup` for a command-line program. If anything failed, it prints the tree to stderr, and sets the exit code
 * to the first error's `exitCode`, or else 1. SIGINT and SIGTERM cancel the group, cleanups run, and the code is 130
 * or 143. A second signal exits at once. It rejects only for a bad argument.
 *
 * @example
 * await runMain((group) => {
 *   for (const file of process.argv.slice(2)) group.go(() => convert(file), { label: file });
 * }, { concurrency: 4 });
 */
export async function runMain(main: (group: Group) => unknown, options: GroupOptions = {}): Promise<void> {
  checkFunction('main', main);
  const group = new Group(options);
  const run = group[RUN];
  failOnUnreadGroups();
  let interruption: number | undefined;

  const offSignals = onSignals(STOP_SIGNALS, (signal, again) => {
    interruption ??= exitCodeFor(signal);
    if (!again) return run.interrupt(abortError(`Interrupted by ${signal}`));
    void print(join(interim(run, signal), options.label)).then(() => process.exit(interruption));
  });
  const offStall = onStall((why) => {
    group.cancel();
    run.abandonAll(why);
  });

  await runBody(group, main);
  const error = await group.settle();
  offSignals();
  offStall();
  if (interruption !== undefined || error) process.exitCode = interruption ?? exitCodeOf(error);
  if (error) await print(error);
}

/** What has failed so far, and an error for each task that is still running. */
function interim(run: Run, signal: string): Batch[] {
  const stuck = unpack(abandonedError(`still running at a second signal (${signal})`));
  return [run.giveUp(), ...run.tasks().map((task) => nest(task.place, stuck))];
}

/** A code that a shell would take for 0 must not hide the failure. */
function exitCodeOf(error: MultiError | undefined): number {
  const code = read(error?.entries[0]?.error, 'exitCode');
  return typeof code === 'number' && Number.isInteger(code) && code >= 1 && code <= 255 ? code : 1;
}
