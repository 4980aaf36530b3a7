import { batchOf } from '../collect/place.js';
import type { RunBranch } from '../collect/scope.js';
import { type Batch, labelled, NOTHING } from '../errors/batch.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { abandonedError } from '../run/abort.js';
import { Call, CallTask } from '../run/call-task.js';
import type { Task } from '../run/options.js';
import type { Run } from '../run/run.js';
import type { Observer, TaskNode } from '../run/task.js';
import { errorsBelow } from '../run/tree.js';
import type { Queue } from '../support/queue.js';
import { after, nextTurn } from '../support/time.js';

/** Something that has to be stopped. */
export interface Service {
  readonly name: string;
  readonly stop: (task: Task) => unknown;
  /** If the service is a group: its run. */
  readonly run: RunBranch | undefined;
  readonly uses: ReadonlySet<Service>;
  readonly timeout: number;
}

/** The one run of a shutdown: it queues each service when its users are done, and holds all to the deadline. */
export class Closing {
  readonly #run: Run;
  readonly #queue: Queue<TaskNode>;
  readonly #unfinished: Set<Service>;
  /** The services that have not been queued, with how many of their users are not done. */
  readonly #waiting = new Map<Service, number>();

  /** `services` are in the order that they were added, so each comes after those that it uses. */
  constructor(run: Run, queue: Queue<TaskNode>, services: readonly Service[]) {
    this.#run = run;
    this.#queue = queue;
    this.#unfinished = new Set(services);
    for (const service of services) {
      this.#waiting.set(service, 0);
      for (const used of service.uses) this.#waiting.set(used, (this.#waiting.get(used) ?? 0) + 1);
    }
  }

  /** Stops every service, and gives what failed. */
  async run(timeout: number, reserve: number): Promise<MultiError | undefined> {
    const clocks =
      timeout === Infinity
        ? []
        : [after(timeout - reserve, () => this.#startAll()), after(timeout, () => this.#expireAll(timeout))];
    for (const [service, users] of this.#waiting) if (users === 0) this.#enqueue(service);
    await this.#run.drain();
    for (const stopClock of clocks) stopClock?.();
    return this.#run.close().error;
  }

  /** An error for each service that has not stopped yet. */
  unfinished(when: string): Batch[] {
    return [...this.#unfinished].flatMap((service) => {
      const state = this.#waiting.has(service) ? 'still waiting for its users' : 'still stopping';
      const held = service.run ? errorsBelow(service.run, labelled(service.name)) : NOTHING;
      return [batchOf(abandonedError(`${state} ${when}`), { label: service.name }), held];
    });
  }

  #enqueue(service: Service): void {
    this.#waiting.delete(service);
    this.#queue.push(new StopTask(this.#run, service, () => this.#finished(service)));
  }

  #finished(service: Service): void {
    this.#unfinished.delete(service);
    for (const used of service.uses) {
      const users = this.#waiting.get(used);
      if (users === 1) this.#enqueue(used);
      else if (users !== undefined) this.#waiting.set(used, users - 1);
    }
  }

  #startAll(): void {
    // Users first, so that at least the calls are in order.
    for (const service of [...this.#waiting.keys()].toReversed()) this.#enqueue(service);
    this.#run.scheduler.pump();
  }

  #expireAll(timeout: number): void {
    this.#startAll();
    for (const task of this.#run.running.list()) task.expire(timeout);
    // The scheduler may be letting the event loop turn, and start the last ones only after this.
    if (this.#queue.size > 0) void nextTurn().then(() => this.#expireAll(timeout));
  }
}

class StopTask extends CallTask {
  readonly #timeout: number;
  readonly #onEnd: () => void;

  constructor(run: Run, { name, stop, timeout }: Service, onEnd: () => void) {
    super(run, new Call(stop, labelled(name)));
    this.#timeout = timeout;
    this.#onEnd = onEnd;
  }

  override start(observer: Observer): void {
    super.start(observer, this.#timeout);
  }

  protected override settled(): void {
    super.settled();
    this.#onEnd();
  }
}
