/// <reference lib="esnext.disposable" preserve="true" />
import { BUILDER_OPTIONS } from '../collect/options.js';
import { originalOf } from '../errors/normalize.js';
import type { Abort } from '../errors/reasons.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { runBehind, toStop } from '../resources/dispose.js';
import type { Siblings } from '../resources/siblings.js';
import { stopReason } from '../resources/interrupts.js';
import type { Task } from '../run/options.js';
import type { Outcome } from '../run/outcome.js';
import { checkDuration, checkFunction, checkOptions, coded, invalidArgument } from '../support/options/checks.js';
import { describeValue } from '../support/options/describe-value.js';
import { sharedController } from '../support/signals.js';
import { checkSpelling } from '../support/options/suspect-use.js';
import type { Resource } from '../tasks/options.js';
import { Closing } from './closing.js';
import { nameAtEarlyExit } from './early-exit.js';
import { exit } from './exit.js';
import { listen } from './listen.js';
import type { ListenOptions, ServiceOptions, ShutdownOptions } from './options.js';
import type { Trigger } from './participant.js';
import { withAllUsed } from './stop-order.js';
import type { Service } from './stop-unit.js';

/**
 * Stops services in parallel, each as soon as all that use it have stopped, failed or timed out.
 * Every `stop` is called once, with a live signal, unless a second signal ends the process first. What fails or hangs is
 * recorded under its name. If other
 * code exits the process once closing has begun, one line on stderr names the stops that had not finished.
 *
 * @example
 * new Shutdown({ timeout: 5_000 })
 *   .add('database', () => pool.end())
 *   .add('http', server, { uses: ['database'] })
 *   .listen();
 */
export class Shutdown implements AsyncDisposable {
  readonly #closing: Closing;
  readonly #timeout: number;
  readonly #reserve: number;
  readonly #services = new Map<string, Service>();
  readonly #streams: Siblings['streams'] = new Set();
  readonly #controller = sharedController();
  #wasSignalRead = false;
  #settled: Promise<MultiError | undefined> | undefined;
  /** Set once closing has begun. */
  #abort: Abort | undefined;
  #closed: Promise<void> | undefined;

  /** @throws With code `MERROR_INVALID_ARGUMENT` if an option is bad. */
  constructor(options: ShutdownOptions = {}) {
    checkOptions(options);
    checkSpelling(options, { names: [...BUILDER_OPTIONS, 'timeout', 'reserve'], foreign: { timeoutMs: 'timeout' } });
    const { timeout = 10_000 } = options;
    this.#closing = new Closing(options);
    this.#timeout = checkDuration('timeout', timeout);
    this.#reserve = checkDuration('reserve', options.reserve ?? timeout / 5);
    if (this.#reserve > timeout) {
      throw invalidArgument('reserve', `at most the timeout, ${timeout}`, this.#reserve, RangeError);
    }
  }

  /**
   * Aborts when closing begins. Its reason has `signal`, the name, or `cause`, the crash, if one of them began it.
   * A `stop` that rejects with an echo of it has not failed, so work that must finish takes the stop's own signal.
   */
  get signal(): AbortSignal {
    this.#wasSignalRead = true;
    return this.#controller.signal;
  }

  /**
   * Adds a service. `uses` names services that were added earlier, so there can be no cycle.
   *
   * An HTTP, HTTPS or HTTP/2 server finishes its requests and closes each connection once it is idle. What is left of
   * them is destroyed at the deadline. A stream that can be written, or a piped PDF document, is ended and flushed,
   * after any other service that is piped to it. A server that a function closed and returned is waited for, as is a stream that it ended and
   * returned. A child process or a cluster's worker is sent SIGTERM, fails if it exits with another code than 0 or
   * that of the signal, and is killed at the deadline. If it leads a process group, what is left of that is stopped next.
   * Give a client, such as a pool, as a function that closes it.
   *
   * @throws With code `MERROR_INVALID_ARGUMENT` for a repeated or unknown name, and `MERROR_GROUP_ENDED` once
   * closing has begun, unless a `start` is running.
   */
  add(name: string, stop: ((task: Task) => unknown) | Resource, options: ServiceOptions = {}): this {
    if (this.#settled && !this.#closing.isStarting) throw tooLate(`add the service ${describeValue(name)}`);
    if (typeof name !== 'string' || name === '') throw invalidArgument('name', 'a string that is not empty', name);
    if (this.#services.has(name)) throw invalidArgument('name', 'one that no service has already', name);
    checkOptions(options);
    checkSpelling(options, {
      names: ['uses', 'timeout'],
      foreign: { timeoutMs: 'timeout', dependsOn: 'uses', use: 'uses' },
    });
    const timeout = checkDuration('timeout', options.timeout);
    const uses = this.#find(options.uses ?? []);
    const service = {
      name,
      given: stop,
      stop: toStop(name, stop, this.#siblingsFor(uses), () => this.#abort !== undefined),
      run: runBehind(stop),
      uses,
      timeout,
    };
    this.#services.set(name, service);
    this.#closing.add(service);
    return this;
  }

  /**
   * Runs a program's start-up, and gives its value. While it runs, `add` works even if closing has begun, and the
   * stops wait for it, within the deadline. Its signal aborts when closing begins.
   *
   * If it throws, what was added is stopped, and this rejects with a thawed MultiError that has its error first, or
   * with the throw itself if that was only an echo. If `listen` is taking the process to its exit, that reports
   * the errors, and this does not settle.
   *
   * @example
   * await shutdown.start(async ({ signal }) => {
   *   const db = await connect({ signal });
   *   shutdown.add('db', () => db.end());
   * });
   */
  async start<T>(fn: (task: Task) => T): Promise<Awaited<T>> {
    checkFunction('fn', fn);
    if (this.#settled) throw tooLate('start');
    const { outcome, value } = await new Promise<{ outcome: Outcome; value: unknown }>((resolve) => {
      this.#closing.start(fn, (outcome, value) => {
        if (outcome !== 'succeeded') void this.#settle({});
        resolve({ outcome, value });
      });
    });
    if (outcome === 'succeeded') return value as Awaited<T>;
    const error = await this.#settle({});
    await exit.unlessUnderWay();
    throw error?.thaw() ?? originalOf(value as Error);
  }

  /**
   * Stops the services, once, however often it is called. It ends by the deadline, and rejects with a thawed
   * MultiError if anything failed. A `stop` or a `start` that awaits it gets `MERROR_DEADLOCK`.
   */
  close(): Promise<void> {
    const { run } = this.#closing;
    const settled = this.#settle({});
    if (run.currentAttempt) {
      const deadlock = Promise.reject(
        coded('MERROR_DEADLOCK', new Error('A stop or a start cannot wait for its own shutdown')),
      );
      // Stopping a server fires its `close` handlers, which may well call this and not wait. That is harmless.
      deadlock.catch(() => {});
      return deadlock;
    }
    run.node.awaitedHere();
    this.#closed ??= settled.then((error) => (error ? Promise.reject(error.thaw()) : undefined));
    return this.#closed;
  }

  /**
   * Closes on SIGINT, SIGTERM, SIGHUP, an uncaught error, or when the event loop runs dry. Then it awaits the report,
   * and exits with 1 if anything failed, or else with `process.exitCode`. A second signal, 200 ms or more after the
   * first, exits with 1 at once, and names what was still stopping. A SIGTERM after a SIGINT or SIGHUP is not one.
   *
   * @returns A function that removes the listeners.
   */
  listen(options: ListenOptions = {}): () => void {
    return listen(
      {
        closing: this.#closing,
        abort: () => this.#abort,
        timeout: this.#timeout,
        settle: (trigger) => this.#settle(trigger),
      },
      options,
    );
  }

  /** `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #settle({ signal, cause }: Trigger): Promise<MultiError | undefined> {
    if (!this.#settled) {
      const reason = stopReason('Shutting down', signal, cause);
      const abort = { reason, wasHandedOut: (): boolean => this.#wasSignalRead };
      this.#abort = abort;
      const undoNaming = nameAtEarlyExit(() => ({ stops: this.#closing.unfinishedStops, cleanups: [] }));
      // Nothing of the user's runs before this is set, so a call from a listener or a `stop` finds it.
      this.#settled = Promise.resolve().then(() => this.#closing.close(this.#timeout, this.#reserve, abort));
      void this.#settled.then(undoNaming);
      this.#controller.abort(reason);
      this.#closing.abortStarts(abort);
    }
    return this.#settled;
  }

  /** The other streams, as a service that uses these services sees them. */
  #siblingsFor(uses: ReadonlySet<Service>): Siblings {
    return {
      streams: this.#streams,
      comesLater: (stream) => [...withAllUsed(uses)].some(({ given }) => given === stream),
      onLostTrack: () => {
        this.#closing.hasLostTrack = true;
      },
    };
  }

  #find(names: readonly string[]): Set<Service> {
    if (!Array.isArray(names)) throw invalidArgument('uses', 'an array of names', names);
    return new Set(
      names.map((name: string) => {
        const service = this.#services.get(name);
        if (service) return service;
        const known = describeValue([...this.#services.keys()]);
        throw invalidArgument('Each of uses', `the name of a service that was added earlier, ${known}`, name);
      }),
    );
  }
}

function tooLate(what: string): Error {
  return coded('MERROR_GROUP_ENDED', new Error(`Cannot ${what}: closing has begun`));
}
