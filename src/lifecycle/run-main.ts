import { failOnUnreadGroups } from '../collect/unread.js';
import { type Batch, merge, nest, NOTHING, unpack } from '../errors/batch.js';
import { abandonedError, abortError } from '../errors/reasons.js';
import { join } from '../multi-error/combine.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { stopReason } from '../resources/interrupts.js';
import { unfinishedCleanups } from '../resources/unfinished-cleanups.js';
import type { GroupOptions } from '../run/options.js';
import type { Run } from '../run/run.js';
import { checkFunction } from '../support/options/checks.js';
import { plural } from '../support/text.js';
import { afterUnref, fullTurn, within } from '../support/time.js';
import { read } from '../support/untrusted.js';
import type { GroupRun } from '../tasks/group-run.js';
import { Group, GROUP_RUN } from '../tasks/group.js';
import { runBody } from '../tasks/with-group.js';
import { nameAtEarlyExit } from './early-exit.js';
import { endBySigint } from './end-by-signal.js';
import { exit } from './exit.js';
import { Interruption } from './interruption.js';
import { lingeringNotice, NOTICE_MS, type Unfinished, waitingNotice } from './notices.js';
import { flushOutput, print, printLine } from './output.js';
import { type Claims, CRASH, type MainParticipant, ranDry, STOP_SIGNALS, type Trigger } from './participant.js';
import { exitCodeFor } from './process-events.js';

/**
 * `withGroup` for a command-line program. If anything failed, it prints the tree to stderr, and sets the exit code
 * to the first error's `exitCode`, or else 1. SIGINT, SIGTERM and SIGHUP cancel the group, cleanups run, and the code
 * is 130, 143 or 129. Ctrl-C at a prompt counts as SIGINT, and in a terminal the process ends by that signal, so that a
 * shell's loop stops. A second signal gives the cleanups 1 s, and exits. An uncaught error is recorded and cancels the
 * group too, and then the process exits within 10 s. SIGHUP and uncaught errors are left to a program that listens to
 * them itself. If other code exits the process, one line on stderr names the cleanups that had not finished. It rejects
 * only for a bad argument. Set `cascade`, or the cancel does not reach nested work.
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
  const undoNaming = nameAtEarlyExit(() => participant.unfinished());
  group[GROUP_RUN].expectsSignals = true;
  await runBody(group, main);
  await participant.finish(await group.settle());
  undoNaming();
  leave();
}

class Main implements MainParticipant {
  readonly kind = 'main';
  readonly claims: Claims = new Map([...STOP_SIGNALS, [CRASH, 'alone']]);
  readonly #group: GroupRun;
  readonly #run: Run;
  readonly #interruption = new Interruption();
  /** Whether a signal came that no `listen` took, so that the signal decides the exit code. */
  #isInterrupted = false;
  #hasQuit = false;
  #hasCrashed = false;
  /** The exit code, once the errors are printed. */
  #code: number | undefined;
  #onConcluded: ((code: number) => void) | undefined;
  /** Resolves with the exit code, once the errors are printed. */
  readonly #concluded = new Promise<number>((resolve) => {
    this.#onConcluded = resolve;
  });

  constructor(group: GroupRun) {
    this.#group = group;
    this.#run = group.run;
  }

  get isBusy(): boolean {
    return this.#code === undefined;
  }

  /** What an exit would cut off now. */
  unfinished(): Unfinished {
    return { stops: exit.stopsNotBegun(), cleanups: unfinishedCleanups(this.#run.node) };
  }

  inspect(thrown: unknown): void {
    if (this.#interruption.inspect(thrown)) exit.interruptAtPrompt();
  }

  /** Prints the errors of the group, which has ended. After a second signal it never resolves: the exit comes next. */
  async finish(error: MultiError | undefined): Promise<void> {
    this.inspect(error);
    // A cleanup may have blocked the thread, and kept a signal waiting.
    await fullTurn();
    await this.#interruption.pending(error);
    this.#conclude(error ?? NOTHING);
    if (error) await flushOutput();
    if (this.#hasQuit) await new Promise(() => {});
    const { signal } = this.#interruption;
    if (signal && this.#isInterrupted) afterUnref(NOTICE_MS, () => printLine(lingeringNotice(signal)));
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
    this.#isInterrupted = true;
    if (signal === 'SIGINT') endBySigint();
    afterUnref(NOTICE_MS, () => {
      if (this.isBusy && !this.#hasQuit) printLine(waitingNotice(signal, this.#run.node, !this.#run.takesTasks));
    });
    this.#cancel({ signal });
  }

  async quit(when: string, ms: number): Promise<void> {
    this.#hasQuit = true;
    this.#abandonAll(`still running ${when}`);
    if (!(await within(ms, this.#concluded))) this.#giveUp(when);
  }

  stop(trigger: Trigger, timeout: number): Promise<number> {
    if (!this.isBusy || ranDry(trigger)) return this.#concluded;
    const by = this.#cancel(trigger);
    // The tasks get half of the time, so that the cleanups run, and one that hangs leaves some to the others.
    const when = `when the time after ${by} ran out`;
    afterUnref(0.5 * timeout, () => {
      if (this.#run.takesTasks) this.#abandonAll(`still running ${when}`);
    });
    afterUnref(0.8 * timeout, () => this.#abandonAll(`still running ${when}`));
    afterUnref(0.9 * timeout, () => this.#giveUp(when));
    return this.#concluded;
  }

  abandon(why: string): void {
    const run = this.#run;
    // Tasks that wait for a slot would be skipped without a word.
    const { queued } = this.#group.stats;
    if (queued > 0 && run.attempts().length === 0) {
      run.errors.record(unpack(abandonedError(`abandoned ${plural(queued, 'queued task')}: ${why}`)));
    }
    run.cancel(abortError('The group was cancelled'));
    this.#abandonAll(why);
  }

  /** Cancels the group, and returns what it was cancelled by, in words. */
  #cancel({ signal, cause }: Trigger): string {
    const by = signal ?? 'an uncaught error';
    if (signal) this.#interruption.signalled(signal);
    this.#group.interrupt(stopReason(`Interrupted by ${by}`, signal, cause));
    return by;
  }

  /** Prints the errors, and sets the exit code. Only the first call counts. */
  #conclude(batch: Batch): void {
    if (!this.isBusy) return;
    const real = this.#interruption.withoutEchoes(batch);
    const error = join([real], this.#run.node.label);
    const { signal } = this.#interruption;
    this.#code = signal && this.#isInterrupted ? exitCodeFor(signal) : exitCodeOf(error);
    if (this.#code !== 0) process.exitCode = this.#code;
    print(error, { stacks: this.#hasCrashed });
    this.#onConcluded?.(this.#code);
  }

  #giveUp(when: string): void {
    const stuck = unpack(abandonedError(`still running ${when}`));
    const batches = [this.#group.giveUp(), ...this.#run.attempts().map(({ unit }) => nest(unit.place, stuck))];
    this.#conclude(merge(batches));
  }

  #abandonAll(why: string): void {
    for (const attempt of this.#run.attempts()) attempt.abandon(why);
  }
}

/** A code that a shell would take for 0 must not hide the failure. */
function exitCodeOf(error: MultiError | undefined): number {
  if (!error) return 0;
  const code = read(error.entries[0]?.error, 'exitCode');
  return typeof code === 'number' && Number.isInteger(code) && code >= 1 && code <= 255 ? code : 1;
}
