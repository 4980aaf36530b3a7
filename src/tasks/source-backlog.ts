import { abortable } from 'abort-controller-x/lib/abortable.js';
import { addToContext } from '../collect/context.js';
import { inThisScope } from '../collect/switching.js';
import { NOWHERE, type Place } from '../errors/batch.js';
import { toError } from '../errors/normalize.js';
import type { Backlog } from '../run/backlog.js';
import type { Run } from '../run/run.js';
import { TaskNode, type TaskOwner } from '../run/task.js';
import { nextTurn } from '../support/time.js';
import { read } from '../support/untrusted.js';
import { ItemTask, type ItemWork, type Keeper } from './item-task.js';
import type { Source } from './options.js';
import { isPromise, PromisedItems } from './promised-items.js';
import { closeSource, isAsyncSource, openSource } from './source.js';

/** A source that was opened. */
interface Reading {
  readonly run: Run;
  readonly isAsync: boolean;
  /** Calls the iterator, in the scope of the task that reads. */
  readonly next: () => unknown;
  readonly end: () => void;
  readonly fail: (error: unknown) => void;
}

/** The items of an iterable, sync or async. It is pulled when there is a slot, one item at a time. */
export class SourceBacklog<T> implements Backlog {
  readonly sharesContext = true;
  size = 0;
  readonly #source: Source<T>;
  readonly #work: ItemWork<T>;
  readonly #keeper: Keeper<T>;
  /** `spent` has ended or thrown by itself, and `left` still has to be closed. */
  #state: 'unopened' | 'open' | 'pulling' | 'spent' | 'left' = 'unopened';
  #reading: Reading | undefined;
  #item: T | undefined;
  #index = -1;
  #ticket: unknown;

  constructor(source: Source<T>, work: ItemWork<T>, keeper: Keeper<T>) {
    this.#source = source;
    this.#work = work;
    this.#keeper = keeper;
  }

  get wantsSlot(): boolean {
    return this.size > 0 || (this.#state === 'open' && this.#keeper.hasRoom);
  }

  /**
   * Starts the task in whose scope the source's code runs. It ends with the source, which it closes if it is aborted.
   */
  open(run: Run): void {
    run.scheduler.assist(new SourceTask(run, (signal) => this.#read(run, signal)));
    void Promise.resolve().then(() => {
      if (this.#reading && this.#state === 'unopened') this.#state = 'open';
      run.scheduler.pumpLast();
    });
  }

  pull(): void {
    const { next, isAsync } = this.#reading as Reading;
    this.#state = 'pulling';
    try {
      const step = next();
      if (isAsync) Promise.resolve(step).then(this.#arrived, this.#failed);
      else this.#accept(step as IteratorResult<T>);
    } catch (error) {
      this.#failed(error);
    }
  }

  shift(owner: TaskOwner): TaskNode {
    const task = new ItemTask(owner, this.#work, this.#item as T, this.#index, this.#ticket);
    this.clear();
    return task;
  }

  clear(): void {
    this.size = 0;
    this.#item = this.#ticket = undefined;
  }

  async #read(run: Run, signal: AbortSignal): Promise<void> {
    const iterator = openSource(this.#source);
    const isAsync = isAsyncSource(this.#source);
    const ended = new Promise<void>((end, fail) => {
      this.#reading = { run, isAsync, next: inThisScope(() => iterator.next()), end, fail };
    });
    try {
      return await abortable(signal, ended);
    } catch (error) {
      if (!signal.aborted) throw error;
    }

    // A generator that is waiting inside `next` cannot return before that wait is over, which may be never. So the
    // closing is awaited only if the pull comes back promptly. Either way, what the two throw is reported.
    const state = this.#state;
    if (state === 'unopened' || state === 'open') this.#end('left');
    const pulled = ended.catch(reportUnlessClosed).then(() => true);
    const closing = state === 'spent' ? undefined : closeSource(this.#source, iterator).catch(reportUnlessClosed);
    if (await (state === 'pulling' ? Promise.race([pulled, nextTurn()]) : pulled)) await closing;
  }

  readonly #arrived = (step: unknown): void => {
    try {
      this.#accept(step as IteratorResult<T>);
    } catch (error) {
      this.#failed(error);
    }
    this.#reading?.run.scheduler.pumpLast();
  };

  readonly #failed = (error: unknown): void => {
    this.#state = 'spent';
    this.#reading?.fail(error);
  };

  #accept(step: IteratorResult<T>): void {
    const { run } = this.#reading as Reading;
    if (step.done) return this.#end('spent');
    if (run.takesTasks) {
      this.#item = step.value;
      this.size = 1;
      this.#index++;
      this.#ticket = this.#keeper.taken?.(this.#item, this.#index);
      // It may yet have to wait, for the throttle or a shared limiter.
      if (isPromise(this.#item)) (this.#work.promised ??= new PromisedItems()).guard(this.#item, this.#index);
    }
    if (run.cancellation) this.#end('left');
    else this.#state = 'open';
  }

  #end(state: 'spent' | 'left'): void {
    this.#state = state;
    this.#reading?.end();
  }
}

class SourceTask extends TaskNode {
  #read: ((signal: AbortSignal) => Promise<void>) | undefined;

  constructor(owner: TaskOwner, readSource: (signal: AbortSignal) => Promise<void>) {
    super(owner);
    this.#read = readSource;
  }

  protected override get name(): string {
    return 'readSource';
  }

  protected override call(): unknown {
    return this.#read?.(this.signal);
  }

  protected override locate(): Place {
    return NOWHERE;
  }

  protected override settled(): void {
    this.#read = undefined;
  }
}

function reportUnlessClosed(error: unknown): void {
  if (read(error, 'code') !== 'ERR_STREAM_PREMATURE_CLOSE') addToContext(toError(error));
}
