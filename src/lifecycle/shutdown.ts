/// <reference lib="esnext.disposable" preserve="true" />
import type { MultiError } from '../multi-error/multi-error.js';
import { abortError, sharedController } from '../run/abort.js';
import type { Task } from '../run/options.js';
import { Run } from '../run/run.js';
import type { TaskNode } from '../run/task.js';
import { checkDuration, checkOptions, coded, invalidArgument } from '../support/checks.js';
import { Queue } from '../support/queue.js';
import { preview } from '../support/text.js';
import { disposerOf, runBehind } from '../tasks/cleanup.js';
import { Closing, type Service } from './closing.js';
import { listen, type Stoppable } from './listen.js';
import type { ListenOptions, ServiceOptions, ShutdownOptions } from './options.js';
import { onStall } from './process.js';

/**
 * Stops services in parallel, each as soon as all that use it have stopped, failed or timed out.
 * Every `stop` is called exactly once, with a live signal, and what fails or hangs is recorded under its name.
 *
 * @example
 * new Shutdown({ timeout: 5_000 })
 *   .add('database', () => pool.end())
 *   .add('http', server, { uses: ['database'] })
 *   .listen();
 */
export class Shutdown implements AsyncDisposable {
  readonly #run: Run;
  readonly #queue = new Queue<TaskNode>();
  readonly #label: string | undefined;
  readonly #timeout: number;
  readonly #reserve: number;
  readonly #services = new Map<string, Service>();
  readonly #controller = sharedController();
  #closing: { readonly run: Closing; readonly error: Promise<MultiError | undefined> } | undefined;
  #closed: Promise<void> | undefined;

  /** @throws With code `MERROR_INVALID_ARGUMENT` if an option is bad. */
  constructor(options: ShutdownOptions = {}) {
    checkOptions(options);
    const { label, maxErrors, ignore, sort, format, onError, timeout = 10_000 } = options;
    this.#run = new Run({ label, maxErrors, ignore, sort, format, onError, grace: 0, cascade: false }, this.#queue);
    this.#run.collector.unread.ownedBy(this.#run);
    this.#label = label;
    this.#timeout = checkDuration('timeout', timeout);
    this.#reserve = checkDuration('reserve', options.reserve ?? timeout / 5);
    if (this.#reserve > timeout) {
      throw invalidArgument('reserve', `at most the timeout, ${timeout}`, this.#reserve, RangeError);
    }
  }

  /** Aborts when closing begins. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /**
   * Adds a service. `uses` names services that were added earlier, so there can be no cycle.
   *
   * @throws With code `MERROR_INVALID_ARGUMENT` for a repeated or unknown name, and `MERROR_GROUP_ENDED` once
   * closing has begun.
   */
  add(
    name: string,
    stop: ((task: Task) => unknown) | Disposable | AsyncDisposable,
    options: ServiceOptions = {},
  ): this {
    if (this.#closing) {
      throw coded('MERROR_GROUP_ENDED', new Error(`Cannot add the service ${preview(name)}: closing has begun`));
    }
    if (typeof name !== 'string' || name === '') throw invalidArgument('name', 'a string that is not empty', name);
    if (this.#services.has(name)) throw invalidArgument('name', 'one that no service has already', name);
    checkOptions(options);
    const timeout = checkDuration('timeout', options.timeout);
    this.#services.set(name, {
      name,
      stop: typeof stop === 'function' ? stop : disposerOf('stop', stop),
      run: runBehind(stop),
      uses: this.#find(options.uses ?? []),
      timeout,
    });
    return this;
  }

  /**
   * Stops the services, once, however often it is called. It ends by the deadline, and rejects with a thawed
   * MultiError if anything failed. A `stop` that awaits it gets `MERROR_DEADLOCK`.
   */
  close(): Promise<void> {
    if (this.#run.currentTask) {
      const refusal = Promise.reject(coded('MERROR_DEADLOCK', new Error('A stop cannot wait for its own shutdown')));
      // Stopping a server fires its `close` handlers, which may well call this and not wait. That is harmless.
      refusal.catch(() => {});
      return refusal;
    }
    this.#run.awaitedHere();
    const settled = this.#settle();
    this.#closed ??= settled.then((error) => (error ? Promise.reject(error.thaw()) : undefined));
    return this.#closed;
  }

  /**
   * Closes on SIGINT, SIGTERM or an uncaught error, awaits the report, and exits with 0, or 1 if anything failed.
   * A second signal exits with 1 at once, and names what was still stopping.
   *
   * @returns A function that removes the listeners.
   */
  listen(options: ListenOptions = {}): () => void {
    const target: Stoppable = {
      label: this.#label,
      settle: () => this.#settle().finally(onStall((why) => this.#run.abandonAll(why))),
      interim: (when) => [this.#run.giveUp(), ...(this.#closing?.run.unfinished(when) ?? [])],
    };
    return listen(target, options);
  }

  /** `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #settle(): Promise<MultiError | undefined> {
    if (!this.#closing) {
      const run = new Closing(this.#run, this.#queue, [...this.#services.values()]);
      // Nothing of the user's runs before this is set, so a call from a listener or a `stop` finds it.
      this.#closing = { run, error: Promise.resolve().then(() => run.run(this.#timeout, this.#reserve)) };
      this.#controller.abort(abortError('Shutting down'));
    }
    return this.#closing.error;
  }

  #find(names: readonly string[]): Set<Service> {
    if (!Array.isArray(names)) throw invalidArgument('uses', 'an array of names', names);
    return new Set(
      names.map((name: string) => {
        const service = this.#services.get(name);
        if (service) return service;
        const known = preview([...this.#services.keys()]);
        throw invalidArgument('Each of uses', `the name of a service that was added earlier, ${known}`, name);
      }),
    );
  }
}
