import type { BuilderOptions } from '../collect/options.js';
import { batchOf } from '../collect/place.js';
import { type Batch, labelled, NOTHING, unpack } from '../errors/batch.js';
import type { Entry } from '../errors/entry.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { abandonedError, type Abort } from '../run/abort.js';
import { TaskQueue } from '../run/backlog.js';
import { Call } from '../run/call-task.js';
import type { Task } from '../run/options.js';
import { Run } from '../run/run.js';
import type { Outcome, TaskNode } from '../run/task.js';
import { errorsBelow } from '../run/tree.js';
import { nextTurn } from '../support/time.js';
import { Deadline } from './deadline.js';
import { type Service, StartTask, StopTask, type StopTerms } from './service-tasks.js';

/** The run of a shutdown: it queues each service when its users are done, and holds all to the deadline. */
export class Closing {
  readonly run: Run;
  readonly #queue = new TaskQueue();
  readonly #unfinished = new Set<Service>();
  /** The services that have not been queued, with how many of their users are not done. */
  readonly #waiting = new Map<Service, number>();
  readonly #starts = new Set<StartTask>();
  /** What `start` threw, which comes first among the errors. */
  readonly #startErrors = new Set<Error>();
  /** Those that were added in the reserve, and are owed none of it. */
  readonly #latecomers = new WeakSet<TaskNode>();
  /** `held` waits for the start-up, `ordered` for each service's users, and `rushed` for nothing. */
  #state: 'open' | 'held' | 'ordered' | 'rushed' = 'open';
  #terms: Omit<StopTerms, 'onEnd'> | undefined;

  /** Checks the options. */
  constructor({ label, maxErrors, ignore, sort, format, onError }: BuilderOptions) {
    const rank = ({ error }: Entry): number => (this.#startErrors.has(error) ? 0 : 1);
    const options = { label, maxErrors, ignore, sort, format, onError, grace: 0, cascade: false };
    this.run = new Run(options, this.#queue, (a, b) => rank(a) - rank(b));
    this.run.collector.unread.ownedBy(this.run);
  }

  get isStarting(): boolean {
    return this.#starts.size > 0;
  }

  /** Adds a service. Those that it uses must have been added. */
  add(service: Service): void {
    this.#unfinished.add(service);
    if (this.#state === 'rushed') {
      this.#latecomers.add(this.#enqueue(service));
      return this.run.scheduler.pumpSoon();
    }
    this.#waiting.set(service, 0);
    for (const used of service.uses) this.#waiting.set(used, (this.#waiting.get(used) ?? 0) + 1);
  }

  /** Runs a start-up, which the stops wait for. */
  start(fn: (task: Task) => unknown, onEnd: (outcome: Outcome, value: unknown) => void): void {
    const task = new StartTask(this.run, new Call(fn, labelled('start')));
    this.#starts.add(task);
    this.run.scheduler.assist(task, (outcome, value) => {
      this.#starts.delete(task);
      if (outcome === 'failed') for (const { error } of unpack(value).entries) this.#startErrors.add(error);
      onEnd(outcome, value);
      this.#release();
    });
  }

  /** Tells the start-ups that closing has begun. */
  abortStarts(closing: Abort): void {
    for (const task of this.#starts) task.abort(closing);
  }

  /** Stops every service, and gives what failed. */
  async close(timeout: number, reserve: number, reason: Error): Promise<MultiError | undefined> {
    const deadline: Deadline = new Deadline(
      timeout,
      reserve,
      () => this.#rush(),
      () => this.#expireAll(deadline),
    );
    this.#terms = { deadline, closing: { reason, isDistant: true } };
    this.#state = 'held';
    this.#release();
    await this.run.drain();
    deadline.stop();
    return this.run.close().error;
  }

  /** What has failed so far, and an error for each start-up and service that is not done. */
  giveUp(when: string): Batch[] {
    const unfinished = (label: string, state: string): Batch => batchOf(abandonedError(`${state} ${when}`), { label });
    const waitsFor = this.#state === 'held' ? 'the start-up' : 'its users';
    return [
      this.run.giveUp(),
      ...Array.from(this.#starts, () => unfinished('start', 'still running')),
      ...[...this.#unfinished].flatMap((service) => [
        unfinished(service.name, this.#waiting.has(service) ? `still waiting for ${waitsFor}` : 'still stopping'),
        service.run ? errorsBelow(service.run, labelled(service.name)) : NOTHING,
      ]),
    ];
  }

  #release(): void {
    if (this.#state !== 'held' || this.isStarting) return;
    this.#state = 'ordered';
    for (const [service, users] of this.#waiting) if (users === 0) this.#enqueue(service);
  }

  #enqueue(service: Service): StopTask {
    const task = new StopTask(this.run, service, {
      ...(this.#terms as StopTerms),
      onEnd: () => this.#finished(service),
    });
    this.#waiting.delete(service);
    this.#queue.push(task);
    return task;
  }

  #finished(service: Service): void {
    this.#unfinished.delete(service);
    for (const used of service.uses) {
      const users = this.#waiting.get(used);
      if (users === 1) this.#enqueue(used);
      else if (users !== undefined) this.#waiting.set(used, users - 1);
    }
  }

  #rush(): void {
    this.#state = 'rushed';
    // Users first, so that at least the calls are in order.
    for (const service of [...this.#waiting.keys()].toReversed()) this.#enqueue(service);
    this.run.scheduler.pump();
  }

  #expireAll(deadline: Deadline): void {
    this.#rush();
    for (const task of this.run.tasks()) {
      if (!(task instanceof StopTask)) task.abandon(`still running ${deadline.timeout} ms after closing began`);
      else deadline.enforce(this.#latecomers.has(task) ? -Infinity : task.since, () => task.expire(deadline.timeout));
    }
    // The scheduler may be letting the event loop turn, and start the last ones only after this.
    if (this.#queue.size > 0) void nextTurn().then(() => this.#expireAll(deadline));
  }
}
