import { failOnUnreadGroups } from '../collect/unread.js';
import { type Batch, nest, unpack } from '../errors/batch.js';
import { abandonedError, abortError } from '../errors/reasons.js';
import { join } from '../multi-error/combine.js';
import type { MultiError } from '../multi-error/multi-error.js';
import type { GroupOptions } from '../run/options.js';
import type { Run } from '../run/run.js';
import { checkFunction } from '../support/checks.js';
import { plural } from '../support/text.js';
import { after } from '../support/time.js';
import { read } from '../support/untrusted.js';
import type { GroupRun } from '../tasks/group-run.js';
import { Group, GROUP_RUN } from '../tasks/group.js';
import { runBody } from '../tasks/with-group.js';
import { exit } from './exit.js';
import { flushOutput, print } from './output.js';
import { type Claims, CRASH, type MainParticipant, ranDry, STOP_SIGNALS, type Trigger } from './participant.js';
import { exitCodeFor } from './process-events.js';

/**
 * `withGroup` for a command-line program. If anything failed, it prints the tree to stderr, and sets the exit code
 * to the first error's `exitCode`, or else 1. SIGINT, SIGTERM and SIGHUP cancel the group, cleanups run, and the code
 * is 130, 143 or 129. A second signal exits at once. An uncaught error is recorded and cancels the group too, and then
 * the process exits within 10 s. SIGHUP and uncaught errors are left to a program that listens to them itself.
 * It rejects only for a bad argument.
 *
 * @example
 * await runMain((group) => {
 *   for (const file of process.argv.slice(2)) group.go(() => convert(file), { label: file });
 * }, { concurrency: 4, cascade: true });
 */
export async function runMain(main: (group: Group) => unknown, options: GroupOptions = {}): Promise<void> {
  checkFunction('main', main);
  const group = new Group(options);
  failOnUnreadGroups();
  const participant = new Main(group[GROUP_RUN]);
  const leave = exit.join(participant);
  await runBody(group, main);
  const error = await group.settle();
  participant.conclude(error);
  if (error) await flushOutput();
  leave();
}

class Main implements MainParticipant {
  readonly kind = 'main';
  readonly claims: Claims = new Map([...STOP_SIGNALS, [CRASH, 'alone']]);
  readonly #group: GroupRun;
  readonly #run: Run;
  /** The exit code of the signal that interrupted it. */
  #interruption: number | undefined;
  #hasCrashed = false;
  /** Its exit code, once its errors were told. */
  #code: number | undefined;
  #onTold: ((code: number) => void) | undefined;

  constructor(group: GroupRun) {
    this.#group = group;
    this.#run = group.run;
  }

  get isBusy(): boolean {
    return this.#code === undefined;
  }

  /** Tells the errors, and sets the exit code. Only the first call counts. */
  conclude(error: MultiError | undefined): void {
    if (!this.isBusy) return;
    this.#code = this.#interruption ?? (error ? exitCodeOf(error) : 0);
    if (this.#code !== 0) process.exitCode = this.#code;
    print(error, { stacks: this.#hasCrashed });
    this.#onTold?.(this.#code);
  }

  isEcho(error: Error): boolean {
    const { cancellation } = this.#run;
    return this.#run.errors.isEcho(error, cancellation && { reason: cancellation.reason, fromOutsideTask: true });
  }

  takeCrash(crash: Batch): boolean {
    if (!this.isBusy || this.#group.hasEnded) return false;
    this.#hasCrashed = true;
    return this.#run.errors.record(crash);
  }

  interrupt(signal: string): void {
    this.#interruption = exitCodeFor(signal);
    this.#group.interrupt(abortError(`Interrupted by ${signal}`));
  }

  stop(trigger: Trigger, timeout: number): Promise<number> {
    if (this.#code !== undefined) return Promise.resolve(this.#code);
    const told = new Promise<number>((resolve) => (this.#onTold = resolve));
    if (ranDry(trigger)) return told;
    const { signal, cause } = trigger;
    const by = signal ?? 'an uncaught error';
    this.#group.interrupt(abortError(`Interrupted by ${by}`, cause && { cause }));
    // The tasks get half of the time, so that the cleanups run, and one that hangs leaves some to the others.
    const when = `when the time after ${by} ran out`;
    after(0.5 * timeout, () => this.#run.takesTasks && this.#abandonAll(`still running ${when}`), false);
    after(0.8 * timeout, () => this.#abandonAll(`still running ${when}`), false);
    after(0.9 * timeout, () => this.printPendingErrors(when), false);
    return told;
  }

  abandon(why: string): void {
    const run = this.#run;
    // Tasks that wait for a slot would be skipped without a word.
    const { queued } = this.#group.stats;
    if (queued > 0 && run.attempts().length === 0)
      run.errors.record(unpack(abandonedError(`abandoned ${plural(queued, 'queued task')}: ${why}`)));
    run.cancel(abortError('The group was cancelled'));
    this.#abandonAll(why);
  }

  printPendingErrors(when: string): void {
    const stuck = unpack(abandonedError(`still running ${when}`));
    const batches = [this.#group.giveUp(), ...this.#run.attempts().map(({ unit }) => nest(unit.place, stuck))];
    this.conclude(join(batches, this.#run.branch.label));
  }

  #abandonAll(why: string): void {
    for (const attempt of this.#run.attempts()) attempt.abandon(why);
  }
}

/** A code that a shell would take for 0 must not hide the failure. */
function exitCodeOf(error: MultiError): number {
  const code = read(error.entries[0]?.error, 'exitCode');
  return typeof code === 'number' && Number.isInteger(code) && code >= 1 && code <= 255 ? code : 1;
}
