import { batchOf } from '../collect/place.js';
import type { Batch } from '../errors/batch.js';
import { join } from '../multi-error/combine.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { timeoutError } from '../run/abort.js';
import { checkOptional, checkOptions } from '../support/checks.js';
import type { ListenOptions } from './options.js';
import { onSignals, print, STOP_SIGNALS, within } from './process.js';

/** What `listen` needs of a shutdown. */
export interface Stoppable {
  readonly label: string | undefined;
  /** Stops everything, and gives what failed. It never rejects. */
  settle(): Promise<MultiError | undefined>;
  /** What has failed so far, and an error for each service that has not stopped. */
  interim(when: string): Batch[];
}

const MAX_REPORT_MS = 3000;

/** Closes `target` on a signal or a crash, reports, and exits. Returns what removes the listeners. */
export function listen(target: Stoppable, options: ListenOptions): () => void {
  checkOptions(options);
  const { signals = STOP_SIGNALS, crashes = true, report } = options;
  checkOptional('crashes', crashes, 'boolean');
  checkOptional('report', report, 'function');

  const exit = new Exit(target, report);
  const onCrash = (error: unknown, origin: string): void => exit.crash(batchOf(error, { label: origin }));
  const offSignals = onSignals(signals, (signal, again) => (again ? exit.now(signal) : exit.begin()));
  // Unhandled rejections come this way too, unless the program has chosen to deal with them otherwise.
  if (crashes) process.on('uncaughtException', onCrash);
  return () => {
    offSignals();
    process.off('uncaughtException', onCrash);
  };
}

/** The way from the first signal or crash to `process.exit`. */
class Exit {
  readonly #target: Stoppable;
  readonly #report: ListenOptions['report'];
  readonly #crashes: Batch[] = [];
  #state: 'listening' | 'closing' | 'leaving' = 'listening';

  constructor(target: Stoppable, report: ListenOptions['report']) {
    this.#target = target;
    this.#report = report;
  }

  begin(): void {
    if (this.#state !== 'listening') return;
    this.#state = 'closing';
    void this.#closeAndReport();
  }

  crash(crash: Batch): void {
    this.#crashes.push(crash);
    this.begin();
  }

  now(signal: string): void {
    if (this.#state !== 'closing') return;
    void this.#leave(1, [...this.#crashes, ...this.#target.interim(`at a second signal (${signal})`)]);
  }

  async #closeAndReport(): Promise<void> {
    const failure = await this.#target.settle();
    if (this.#state === 'leaving') return;
    const told = this.#crashes.length;
    const batches = failure ? [...this.#crashes, failure] : [...this.#crashes];
    const error = told > 0 ? join(batches, this.#target.label) : failure;
    if (!error || !this.#report) return await this.#leave(error ? 1 : 0, batches);

    const trouble = await tryReport(this.#report, error);
    const later = this.#crashes.slice(told);
    if (this.#state === 'closing') await this.#leave(1, trouble ? [...batches, trouble, ...later] : later);
  }

  /** Prints what nobody has been told, and exits. */
  async #leave(code: number, untold: readonly Batch[]): Promise<void> {
    this.#state = 'leaving';
    const known = this.#crashes.length;
    // The process's last words leave nothing out, and a crash keeps the stack that Node would have shown.
    await print(join(untold, this.#target.label), { maxEntries: Infinity, stacks: known > 0 });
    const late = join(this.#crashes.slice(known), this.#target.label);
    if (late) await print(late, { stacks: true });
    process.exit(late ? 1 : code);
  }
}

/** Calls the user's `report`, and gives what went wrong with it, if anything. */
async function tryReport(report: (error: MultiError) => unknown, error: MultiError): Promise<Batch | undefined> {
  const details = { label: 'report callback' };
  try {
    if (await within(MAX_REPORT_MS, Promise.resolve(report(error)))) return undefined;
    return batchOf(timeoutError(MAX_REPORT_MS), details);
  } catch (thrown) {
    return batchOf(thrown, details);
  }
}
