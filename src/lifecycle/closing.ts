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
import type { Outcome } from '../run/outcome.js';
import type { Unit } from '../run/unit.js';
import { Queue } from '../support/queue.js';
import { nextTurn } from '../support/time.js';
import { Deadline } from './deadline.js';
import { warnOfLostOrder } from './lost-order.js';
import { StopOrder } from './stop-order.js';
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

/**
 * A shutdown is `open` until closing begins. Then its stops are `held` until the start-up has ended, `ordered` while
 * each waits for its users, and `rushed` from the start of the reserve, when they wait for nothing.
 */
type State = { readonly phase: 'open' } | { readonly phase: 'held' | 'ordered' | 'rushed'; readonly host: StopHost };

/** The run of a shutdown: it queues each service when its users are done, and holds all to the deadline. */
export class Closing {
  readonly run: Run;
  /** Whether a stream was stopped whose bytes may still be on their way, through a reader that cannot be followed. */
  hasLostTrack = false;
  readonly #queue = new StopQueue();
  readonly #order = new StopOrder();
  readonly #starts = new Set<Unit>();
  /** What `start` threw, which comes first among the errors. */
  readonly #startErrors = new Set<Error>();
  /** The stops of services that were added in the reserve, and are owed none of it. */
  readonly #latecomers = new WeakSet<Unit>();
  #state: State = { phase: 'open' };
  /** The scope in which the shutdown was made. */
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

  /** The names of the services that are waiting or stopping. */
  get unfinishedStops(): string[] {
    return this.#order.unfinished.map(({ name }) => name);
  }

  /** Adds a service. Those that it uses must have been added. */
  add(service: Service): void {
    const state = this.#state;
    if (state.phase !== 'rushed') {
      this.#order.add(service);
      return;
    }
    this.#order.addStopping(service);
    this.#latecomers.add(this.#enqueue(service, state.host));
    // Its stop is not called from within `add`.
    void Promise.resolve().then(() => this.run.wake());
  }

  /** Runs a start-up, which the stops wait for. */
  start(fn: (task: Task) => unknown, onEnd: (outcome: Outcome, value: unknown) => void): void {
    const call = new Call(fn, labelled('start'));
    // Its abort only asks it to finish. The deadline is what gives up on it.
    const unit: Unit = new CallUnit(call, this.run.errors, { isAssistant: true, grace: Infinity }, (outcome, value) => {
      this.#starts.delete(unit);
      if (outcome === 'failed') {
        for (const { error } of unpack(value).entries) this.#startErrors.add(error);
      }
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

  /** Aborts the signals of the start-ups, because closing has begun. */
  abortStarts(closing: Abort): void {
    for (const attempt of this.run.attempts()) {
      if (this.#starts.has(attempt.unit)) attempt.abort(closing);
    }
  }

  /** Stops every service, and gives what failed. */
  async close(timeout: number, reserve: number, abort: Abort): Promise<MultiError | undefined> {
    const deadline = new Deadline(timeout, reserve, {
      onReserve: () => this.#rush(host),
      onDeadline: () => this.#expireAll(host),
    });
    const host: StopHost = { run: this.run, deadline, closing: { ...abort, fromOutsideTask: true } };
    this.#state = { phase: 'held', host };
    this.#release();
    await this.run.drain();
    deadline.stop();
    return this.run.close().error;
  }

  /** What has failed so far, and an error for each start-up and service that is not done. */
  giveUp(when: string): Batch[] {
    const unfinished = (label: string, state: string): Batch => batchOf(abandonedError(`${state} ${when}`), { label });
    const waitsFor = this.#state.phase === 'held' ? 'the start-up' : 'its users';
    return [
      errorsBelow(this.run.node),
      ...Array.from(this.#starts, () => unfinished('start', 'still running')),
      ...this.#order.unfinished.flatMap((service) => [
        unfinished(service.name, this.#order.isWaiting(service) ? `still waiting for ${waitsFor}` : 'still stopping'),
        service.run ? errorsBelow(service.run, labelled(service.name)) : NOTHING,
      ]),
    ];
  }

  /** Lets the first stops begin, if closing has begun and no start-up is running. */
  #release(): void {
    if (this.#state.phase !== 'held' || this.isStarting) return;
    const { host } = this.#state;
    this.#state = { phase: 'ordered', host };
    for (const service of this.#order.takeUnused()) this.#enqueue(service, host);
  }

  #enqueue(service: Service, host: StopHost): StopUnit {
    const unit = new StopUnit(service, host, () => {
      for (const freed of this.#order.finish(service)) this.#enqueue(freed, host);
    });
    this.#queue.push(unit);
    return unit;
  }

  #rush(host: StopHost): void {
    if (this.#state.phase !== 'rushed') {
      warnOfLostOrder(this.#order, { isStarting: this.isStarting, reserveStart: host.deadline.reserveStart });
    }
    this.#state = { phase: 'rushed', host };
    for (const service of this.#order.takeAll()) this.#enqueue(service, host);
    this.run.wake();
  }

  #expireAll(host: StopHost): void {
    const { deadline } = host;
    this.#rush(host);
    for (const attempt of this.run.attempts()) {
      const { unit } = attempt;
      if (unit instanceof StopUnit) {
        const since = this.#latecomers.has(unit) ? -Infinity : unit.since;
        deadline.enforce(since, () => attempt.abort(timeoutAbort(deadline.timeout)));
      } else {
        attempt.abandon(`still running ${deadline.timeout} ms after closing began`);
      }
    }
    // The scheduler may be letting the event loop turn, and start the last ones only after this.
    if (this.#queue.size > 0) void nextTurn().then(() => this.#expireAll(host));
  }
}
