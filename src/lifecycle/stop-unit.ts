import type { RunBranch } from '../collect/scope.js';
import { labelled, sizeOf, unpack } from '../errors/batch.js';
import { type Abort, timeoutAbort, timeoutError } from '../errors/reasons.js';
import type { TaskAttempt } from '../run/attempt.js';
import { Call, CallUnit } from '../run/call-unit.js';
import type { Task } from '../run/options.js';
import type { Run } from '../run/run.js';
import type { Outcome } from '../run/outcome.js';
import type { Deadline } from './deadline.js';

/** Something that has to be stopped. */
export interface Service {
  readonly name: string;
  /** What `add` was given. */
  readonly given: unknown;
  /** `given` as a function, which is done when the service has stopped. */
  readonly stop: (task: Task) => unknown;
  /** If the service is a group: its run. */
  readonly run: RunBranch | undefined;
  readonly uses: ReadonlySet<Service>;
  readonly timeout: number;
}

/** What a stop needs of its shutdown. */
export interface StopHost {
  readonly run: Run;
  readonly deadline: Deadline;
  /** The abort of the shutdown's signal. A stop often waits for work which that has ended. */
  readonly closing: Abort;
}

/** The call of one service's `stop`. It notices if that blocks the thread past the deadline. */
export class StopUnit extends CallUnit {
  /** When it was called, by `performance.now`. */
  since = 0;
  readonly #host: StopHost;
  #attempt: TaskAttempt | undefined;

  constructor({ name, stop, timeout }: Service, host: StopHost, onEnd: () => void) {
    super(new Call(stop, labelled(name)), host.run.errors, { timeout, echoes: host.closing }, onEnd);
    this.#host = host;
  }

  override call(task: Task): unknown {
    const { run, deadline } = this.#host;
    this.#attempt = run.currentAttempt;
    this.since = performance.now();
    try {
      return super.call(task);
    } finally {
      if (deadline.wasBlockedBy(this.since)) this.#attempt?.abort(timeoutAbort(deadline.timeout));
    }
  }

  override end(outcome: Outcome, value?: unknown): void {
    const { run, deadline } = this.#host;
    if (deadline.wasBlockedBy(this.since) && !this.#attempt?.signal.aborted) {
      const late = run.errors.sift(unpack(timeoutError(deadline.timeout)));
      if (sizeOf(late) > 0) this.record(late);
    }
    super.end(outcome, value);
  }
}
