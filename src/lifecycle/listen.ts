import { batchOf } from '../collect/place.js';
import { type Batch, merge, NOTHING, sizeOf, without } from '../errors/batch.js';
import { isEcho } from '../errors/echoes.js';
import { type Abort, timeoutError } from '../errors/reasons.js';
import { join } from '../multi-error/combine.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { checkOptional, checkOptions } from '../support/options/checks.js';
import { within } from '../support/time.js';
import type { Closing } from './closing.js';
import { exit } from './exit.js';
import type { ListenOptions } from './options.js';
import { print } from './output.js';
import {
  type Claims,
  CRASH,
  ranDry,
  type ShutdownParticipant,
  STALLED,
  STOP_SIGNALS,
  type Trigger,
} from './participant.js';
import { checkSignalNames } from './process-events.js';

/** What `listen` needs of a shutdown. */
export interface Stoppable {
  readonly closing: Closing;
  /** The abort of the shutdown's signal, once closing has begun. */
  abort(): Abort | undefined;
  readonly timeout: number;
  /** Stops everything, and gives what failed. It never rejects. */
  settle(trigger: Trigger): Promise<MultiError | undefined>;
}

const MAX_REPORT_MS = 3000;

/** Closes `target` on the way to the exit. Returns what removes the listeners. */
export function listen(target: Stoppable, options: ListenOptions): () => void {
  checkOptions(options);
  const { signals, crashes = true, report } = options;
  checkOptional('crashes', crashes, 'boolean');
  checkOptional('report', report, 'function');
  if (signals !== undefined) checkSignalNames(signals);
  const claims = new Map(signals?.map((signal): [string, 'always'] => [signal, 'always']) ?? STOP_SIGNALS);
  if (crashes) claims.set(CRASH, 'always');
  return exit.join(new Listening(target, claims, report));
}

class Listening implements ShutdownParticipant {
  readonly kind = 'listen';
  readonly claims: Claims;
  readonly #target: Stoppable;
  readonly #report: ListenOptions['report'];
  readonly #crashes: Batch[] = [];
  /** The errors, from when all has stopped until `report` has taken them. */
  #unreported: Batch[] = [];
  #state: 'open' | 'reporting' | 'reported' = 'open';

  constructor(target: Stoppable, claims: Claims, report: ListenOptions['report']) {
    this.#target = target;
    this.claims = claims;
    this.#report = report;
  }

  get timeout(): number {
    return this.#target.timeout;
  }

  get isClosing(): boolean {
    return this.#target.abort() !== undefined;
  }

  get unfinishedStops(): string[] {
    return this.#target.closing.unfinishedStops;
  }

  get hasLostTrack(): boolean {
    return this.#target.closing.hasLostTrack;
  }

  get isBusy(): boolean {
    return this.#target.closing.run.takesTasks;
  }

  isEcho(error: Error): boolean {
    const abort = this.#target.abort();
    return abort !== undefined && isEcho(error, { ...abort, fromOutsideTask: true });
  }

  takeCrash(crash: Batch): boolean {
    if (this.#state !== 'open') return false;
    this.#crashes.push(crash);
    // Whether `report` gets it anywhere cannot be known, so with a `report` the caller prints it as well.
    return !this.#report;
  }

  abandon(why: string): void {
    for (const attempt of this.#target.closing.run.attempts()) attempt.abandon(why);
  }

  async stop(trigger: Trigger): Promise<number> {
    // A start-up that the dry loop has caught would take its abort for a clean exit.
    if (ranDry(trigger) && this.#target.closing.isStarting) this.abandon(STALLED);
    const failure = await this.#target.settle(trigger);
    if (this.#state !== 'open') return 1;
    this.#state = 'reporting';
    // The rejection of `start` or `close` is a crash if nobody catches it.
    const known = new Set(failure?.errors);
    const crashes = this.#crashes.map((crash) => without(crash, (error) => known.has(error)));
    this.#unreported = [...crashes, failure ?? NOTHING];
    const error = sizeOf(merge(crashes)) > 0 ? join(this.#unreported, this.#target.closing.run.node.label) : failure;
    if (error && this.#report) {
      const trouble = await callReport(this.#report, error);
      this.#unreported = trouble ? [...this.#unreported, trouble] : [];
    }
    this.#print(this.#unreported);
    return error ? 1 : 0;
  }

  printPendingErrors(when: string): void {
    if (this.#state === 'open') this.#print([...this.#crashes, ...this.#target.closing.giveUp(when)]);
    else this.#print(this.#unreported);
  }

  #print(batches: readonly Batch[]): void {
    if (this.#state === 'reported') return;
    this.#state = 'reported';
    // This is the last output, so it leaves nothing out, and a crash keeps the stack that Node would have shown.
    print(join(batches, this.#target.closing.run.node.label), {
      maxEntries: Infinity,
      stacks: this.#crashes.length > 0,
    });
  }
}

/** Calls the user's `report`, and gives what went wrong with it, if anything. */
async function callReport(report: (error: MultiError) => unknown, error: MultiError): Promise<Batch | undefined> {
  const details = { label: 'report callback' };
  try {
    if (await within(MAX_REPORT_MS, Promise.resolve(report(error)))) return undefined;
    return batchOf(timeoutError(MAX_REPORT_MS), details);
  } catch (thrown) {
    return batchOf(thrown, details);
  }
}
