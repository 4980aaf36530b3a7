import { failOnUnreadGroups } from '../collect/unread.js';
import { type Batch, nest, unpack } from '../errors/batch.js';
import { join } from '../multi-error/combine.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { abandonedError, abortError } from '../run/abort.js';
import type { GroupOptions } from '../run/options.js';
import type { Run } from '../run/run.js';
import { checkFunction } from '../support/checks.js';
import { plural } from '../support/text.js';
import { after } from '../support/time.js';
import { read } from '../support/untrusted.js';
import { RUN } from '../tasks/dispose.js';
import { Group } from '../tasks/group.js';
import { runBody } from '../tasks/with-group.js';
import { exit } from './exit.js';
import { flushOutput, print } from './output.js';
import { type Claims, CRASH, type MainParty, ranDry, STOP_SIGNALS, type Trigger } from './party.js';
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
  const party = new Main(group[RUN]);
  const leave = exit.join(party);
  await runBody(group, main);
  const error = await group.settle();
  party.conclude(error);
  if (error) await flushOutput();
  leave();
}

class Main implements MainParty {
  readonly kind = 'main';
  readonly claims: Claims = new Map([...STOP_SIGNALS, [CRASH, 'alone']]);
  readonly #run: Run;
  /** The exit code of the signal that interrupted it. */
  #interruption: number | undefined;
  #hasCrashed = false;
  /** Its exit code, once its errors were told. */
  #code: number | undefined;
  #onTold: ((code: number) => void) | undefined;

  constructor(run: Run) {
    this.#run = run;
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
    return this.#run.isEcho(error, cancellation && { reason: cancellation.reason, isDistant: true });
  }

  takeCrash(crash: Batch): boolean {
    if (!this.isBusy || this.#run.hasEnded) return false;
    this.#hasCrashed = true;
    return this.#run.record(crash);
  }

  interrupt(signal: string): void {
    this.#interruption = exitCodeFor(signal);
    this.#run.interrupt(abortError(`Interrupted by ${signal}`));
  }

  stop(trigger: Trigger, timeout: number): Promise<number> {
    if (this.#code !== undefined) return Promise.resolve(this.#code);
    const told = new Promise<number>((resolve) => (this.#onTold = resolve));
    if (ranDry(trigger)) return told;
    const { signal, cause } = trigger;
    const by = signal ?? 'an uncaught error';
    this.#run.interrupt(abortError(`Interrupted by ${by}`, cause && { cause }));
    // The tasks get half of the time, so that the cleanups run, and one that hangs leaves some to the others.
    const when = `when the time after ${by} ran out`;
    after(0.5 * timeout, () => this.#run.takesTasks && this.#run.abandonAll(`still running ${when}`), false);
    after(0.8 * timeout, () => this.#run.abandonAll(`still running ${when}`), false);
    after(0.9 * timeout, () => this.printLastWords(when), false);
    return told;
  }

  abandon(why: string): void {
    const run = this.#run;
    // Tasks that wait for a slot would be skipped without a word.
    const { queued } = run.scheduler.stats;
    if (queued > 0 && run.running.size === 0)
      run.record(unpack(abandonedError(`abandoned ${plural(queued, 'queued task')}: ${why}`)));
    run.cancel(abortError('The group was cancelled'));
    run.abandonAll(why);
  }

  printLastWords(when: string): void {
    const stuck = unpack(abandonedError(`still running ${when}`));
    const batches = [this.#run.giveUp(), ...this.#run.tasks().map(({ place }) => nest(place, stuck))];
    this.conclude(join(batches, this.#run.label));
  }
}

/** A code that a shell would take for 0 must not hide the failure. */
function exitCodeOf(error: MultiError): number {
  const code = read(error.entries[0]?.error, 'exitCode');
  return typeof code === 'number' && Number.isInteger(code) && code >= 1 && code <= 255 ? code : 1;
}
