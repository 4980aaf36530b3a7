import type { Abort } from '../errors/reasons.js';
import type { LayerHost } from './backlogs/backlog.js';
import type { GroupOptions } from './options.js';
import type { Recorder } from './run-errors.js';
import type { Scheduler, SchedulerHost } from './scheduler.js';

/** A run as the layers of its backlog see it. They are made before its scheduler, which goes at its end. */
export class LayerView implements LayerHost {
  readonly label: string | undefined;
  readonly errors: Recorder;
  readonly errorsWanted: number;
  readonly #run: SchedulerHost;
  readonly #scheduler: () => Scheduler | undefined;

  constructor(run: SchedulerHost, { onError }: GroupOptions, scheduler: () => Scheduler | undefined) {
    this.label = run.branch.label;
    this.errors = run.errors;
    // `onError` hears those past `maxErrors` too, and a message may show one more.
    this.errorsWanted = onError ? Infinity : run.errors.maxErrors + 1;
    this.#run = run;
    this.#scheduler = scheduler;
  }

  get cancellation(): Abort | undefined {
    return this.#run.cancellation;
  }

  concurrency(): number {
    return this.#scheduler()?.limit.concurrency ?? 0;
  }

  running(): number {
    return this.#scheduler()?.running ?? 0;
  }

  pump(): void {
    this.#scheduler()?.pump();
  }
}
