import type { RunBranch } from '../collect/scope.js';
import { type Batch, labelled, nest, unpack } from '../errors/batch.js';
import { type Abort, timeoutError } from '../run/abort.js';
import { Call, CallTask } from '../run/call-task.js';
import type { Task } from '../run/options.js';
import type { Observer, TaskOwner } from '../run/task.js';
import type { Deadline } from './deadline.js';

/** Something that has to be stopped. */
export interface Service {
  readonly name: string;
  readonly stop: (task: Task) => unknown;
  /** If the service is a group: its run. */
  readonly run: RunBranch | undefined;
  readonly uses: ReadonlySet<Service>;
  readonly timeout: number;
}

/** What a stop needs of its shutdown. */
export interface StopTerms {
  readonly deadline: Deadline;
  /** The abort of the shutdown's signal. */
  readonly closing: Abort;
  readonly onEnd: () => void;
}

/** The call of one service's `stop`. */
export class StopTask extends CallTask {
  /** When it was called, by `performance.now`. */
  since = 0;
  readonly #timeout: number;
  readonly #terms: StopTerms;

  constructor(owner: TaskOwner, { name, stop, timeout }: Service, terms: StopTerms) {
    super(owner, new Call(stop, labelled(name)));
    this.#timeout = timeout;
    this.#terms = terms;
  }

  override start(observer: Observer): void {
    this.since = performance.now();
    super.start(observer, this.#timeout);
  }

  /** A stop often waits for work that the shutdown's signal has ended. */
  protected override get echoed(): Abort {
    return this.aborted ?? this.#terms.closing;
  }

  protected override call(): unknown {
    const { deadline } = this.#terms;
    try {
      return super.call();
    } finally {
      if (deadline.wasBlockedBy(this.since)) this.expire(deadline.timeout);
    }
  }

  protected override settled(): void {
    const { deadline, onEnd } = this.#terms;
    super.settled();
    if (deadline.wasBlockedBy(this.since) && !this.aborted) {
      this.owner.collector.report(nest(this.place, unpack(timeoutError(deadline.timeout))));
    }
    onEnd();
  }
}

/** The call of a program's start-up. */
export class StartTask extends CallTask {
  /** The servers that it opened live on in its scope, and what they report is not the shutdown's business. */
  override report(batch: Batch): boolean {
    return this.observer ? super.report(batch) : this.anchor.report(batch);
  }

  /** Its abort only asks it to finish. The deadline is what gives up on it. */
  protected override get grace(): number {
    return Infinity;
  }
}
