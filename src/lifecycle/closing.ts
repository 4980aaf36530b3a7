import { deliver } from '../collect/context.js';
import type { BuilderOptions } from '../collect/options.js';
import { batchOf } from '../collect/place.js';
import { type Scope, storage } from '../collect/scope.js';
import { type Batch, labelled, NOTHING, unpack } from '../errors/batch.js';
import type { Entry } from '../errors/entry.js';
import { abandonedError, type Abort, timeoutAbort } from '../errors/reasons.js';
import type { MultiError } from '../multi-error/multi-error.js';
import type { Backlog } from '../run/backlogs/backlog.js';
import { Call, CallUnit } from '../run/call-unit.js';
import type { Task } from '../run/options.js';
import { Run } from '../run/run.js';
import { errorsBelow } from '../run/tree.js';
import type { Outcome, Unit } from '../run/unit.js';
import { Queue } from '../support/queue.js';
import { nextTurn } from '../support/time.js';
import { Deadline } from './deadline.js';
import { type Service, type StopHost, StopUnit } from './stop-unit.js';

/** The stops whose turn has come. */
class StopQueue extends Queue<StopUnit> implements Backlog {
  hasNext(): boolean {
    return this.size > 0;
  }

  take(): Unit {
    return this.shift();
  }
}

/** The run of a shutdown: it queues each service when its users are done, and holds all to the deadline. */
export class Closing {
  readonly run: Run;
  /** Whether a stream was stopped whose bytes may still be on their way, through a reader that cannot be followed. */
  hasLostTrack = false;
  readonly #queue = new StopQueue();
  readonly #unfinished = new Set<Service>();
  /** The services that have not been queued, with how many of their users are not done. */
  readonly #waiting = new Map<Service, number>();
  readonly #starts = new Set<Unit>();
  /** What `start` threw, which comes first among the errors. */
  readonly #startErrors = new Set<Error>();
  /** Those that were added in the reserve, and are owed none of it. */
  readonly #latecomers = new WeakSet<Unit>();
  /** `held` waits for the start-up, `ordered` for each service's users, and `rushed` for nothing. */
  #state: 'open' | 'held' | 'ordered' | 'rushed' = 'open';
  #host: StopHost | undefined;
  readonly #outside = storage.getStore();

  /** Checks the options. */
  constructor({ label, maxErrors, ignore, sort, format, onError }: BuilderOptions) {
    const rank = ({ error }: Entry): number => (this.#startErrors.has(error) ? 0 : 1);
    const options = { label, maxErrors, ignore, sort, format, onError, grace: 0, cascade: false };
    this.run = new Run(options, this.#queue, { order: (a, b) => rank(a) - rank(b) });
    this.run.errors.unread.ownedBy(this.run);
  }

  get isStarting(): boolean {
    return this.#starts.size > 0;
  }

  /** Adds a service. Those that it uses must have been added. */
  add(service: Service): void {
    this.#unfinished.add(service);
    if (this.#state === 'rushed') {
      this.#latecomers.add(this.#enqueue(service));
      return void Promise.resolve().then(() => this.run.wake());
    }
    this.#waiting.set(service, 0);
    for (const used of service.uses) this.#waiting.set(used, (this.#waiting.get(used) ?? 0) + 1);
  }

  /** Runs a start-up, which the stops wait for. */
  start(fn: (task: Task) => unknown, onEnd: (outcome: Outcome, value: unknown) => void): void {
    const call = new Call(fn, labelled('start'));
    // Its abort only asks it to finish. The deadline is what gives up on it.
    const unit: Unit = new CallUnit(call, this.run.errors, { isInternal: true, grace: Infinity }, (outcome, value) => {
      this.#starts.delete(unit);
      if (outcome === 'failed') for (const { error } of unpack(value).entries) this.#startErrors.add(error);
      onEnd(outcome, value);
      this.#release();
    });
    // The servers that it opened live on in its scope, and what they report is not the shutdown's business.
    unit.call = (handle): unknown => {
      const task = storage.getStore()?.task;
      const report = (batch: Batch): boolean => deliver(this.#starts.has(unit) ? task : this.#outside, batch);
      return storage.run({ task, report } satisfies Scope, fn, handle);
    };
    this.#starts.add(unit);
    this.run.runInternal(unit);
  }

  /** Tells the start-ups that closing has begun. */
  abortStarts(closing: Abort): void {
    for (const attempt of this.run.attempts()) if (this.#starts.has(attempt.unit)) attempt.abort(closing);
  }

  /** Stops every service, and gives what failed. */
  async close(timeout: number, reserve: number, abort: Abort): Promise<MultiError | undefined> {
    const deadline: Deadline = new Deadline(
      timeout,
      reserve,
      () => this.#rush(),
      () => this.#expireAll(deadline),
    );
    this.#host = { run: this.run, deadline, closing: { ...abort, fromOutsideTask: true } };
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
      errorsBelow(this.run.node),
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

  #enqueue(service: Service): StopUnit {
    const unit = new StopUnit(service, this.#host as StopHost, () => this.#finished(service));
    this.#waiting.delete(service);
    this.#queue.push(unit);
    return unit;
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
    this.run.wake();
  }

  #expireAll(deadline: Deadline): void {
    this.#rush();
    for (const attempt of this.run.attempts()) {
      const { unit } = attempt;
      const expire = (): void => attempt.abort(timeoutAbort(deadline.timeout));
      if (unit instanceof StopUnit) deadline.enforce(this.#latecomers.has(unit) ? -Infinity : unit.since, expire);
      else attempt.abandon(`still running ${deadline.timeout} ms after closing began`);
    }
    // The scheduler may be letting the event loop turn, and start the last ones only after this.
    if (this.#queue.size > 0) void nextTurn().then(() => this.#expireAll(deadline));
  }
}
