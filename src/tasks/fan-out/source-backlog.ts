import { AsyncResource } from 'node:async_hooks';
import { addToContext, deliver } from '../../collect/context.js';
import { branchOf, storage } from '../../collect/scope.js';
import { NOWHERE, sizeOf } from '../../errors/batch.js';
import { toError } from '../../errors/normalize.js';
import type { Backlog } from '../../run/backlogs/backlog.js';
import { Call, CallUnit } from '../../run/call-unit.js';
import type { Task } from '../../run/options.js';
import type { Unit } from '../../run/unit.js';
import { nextTurn } from '../../support/time.js';
import { read } from '../../support/untrusted.js';
import type { Source } from '../options.js';
import type { ItemWork } from './item-unit.js';
import { guard, unitFor } from './promised-items.js';
import { closeSource, isAsyncSource, isOverCollection, isStream, openSource } from './source.js';

/** A source that was opened. */
interface Reading<T> {
  readonly iterator: Iterator<T> | AsyncIterator<T>;
  readonly isAsync: boolean;
  /** That of the task in whose scope the source's code runs. */
  readonly context: AsyncResource;
  readonly end: () => void;
  readonly fail: (error: unknown) => void;
}

/** The items of an iterable, sync or async. It is pulled when there is a slot, one item at a time. */
export class SourceBacklog<T> implements Backlog {
  readonly #source: Source<T>;
  readonly #work: ItemWork<T>;
  /** `spent` has ended or thrown by itself, and `left` still has to be closed. */
  #state: 'unopened' | 'open' | 'pulling' | 'spent' | 'left' = 'unopened';
  #reading: Reading<T> | undefined;
  #next: Unit | undefined;
  #pulled = 0;

  constructor(source: Source<T>, work: ItemWork<T>) {
    this.#source = source;
    this.#work = work;
  }

  get size(): number {
    return this.#next ? 1 : 0;
  }

  get canPull(): boolean {
    return this.#state === 'open' && this.#work.sink.hasRoom;
  }

  /** Starts the task in whose scope the source's code runs. It ends with the source, or closes that if it is aborted. */
  open(): void {
    const { run } = this.#work;
    const readSource = ({ signal }: Task): Promise<void> => this.#read(signal);
    run.runInternal(new CallUnit(new Call(readSource, NOWHERE), run.errors, { isInternal: true }));
    // `const done = map(set, () => later); const later = 1;` must work, as it does for an async function.
    void Promise.resolve().then(() => {
      if (this.#reading && this.#state === 'unopened') this.#state = 'open';
      run.pump();
    });
  }

  hasNext(): boolean {
    return this.#next !== undefined;
  }

  pull(): void {
    const { context, iterator, isAsync } = this.#reading as Reading<T>;
    this.#state = 'pulling';
    try {
      const step = context.runInAsyncScope(nextOf, iterator);
      if (isAsync) Promise.resolve(step).then(this.#arrived, this.#failed);
      else this.#accept(step as IteratorResult<T>);
    } catch (error) {
      this.#failed(error);
    }
  }

  take(): Unit {
    const unit = this.#next as Unit;
    this.#next = undefined;
    return unit;
  }

  clear(): void {
    if (this.#next) this.take().end('skipped');
  }

  /** The items that were not pulled, if the source is a collection. */
  unpulled(): Iterable<T> {
    const iterator = this.#reading?.iterator;
    return this.#state === 'left' && isOverCollection(iterator) ? (iterator as IterableIterator<T>) : [];
  }

  async #read(signal: AbortSignal): Promise<void> {
    const iterator = openSource(this.#source);
    const isAsync = isAsyncSource(this.#source);
    const ended = new Promise<void>((end, fail) => {
      this.#reading = { iterator, isAsync, context: new AsyncResource('merror.Source'), end, fail };
    });
    await new Promise((resolve) => {
      signal.addEventListener('abort', resolve);
      if (signal.aborted) resolve(undefined);
      ended.then(resolve, resolve);
    });
    if (!signal.aborted) return await ended;

    const wasPulling = this.#state === 'pulling';
    if (this.#state === 'unopened' || this.#state === 'open') this.#end('left');
    const report = (error: unknown): unknown => error !== signal.reason && reportUnlessClosed(error);
    const pulled = ended.catch(report).then(() => true);
    // A generator that is at rest leaves its own streams as it returns. Anything else needs help with that.
    const streams = wasPulling || isStream(this.#source) ? interruptStreams(signal.reason) : [];
    // A stream that is closed drops a failure that is on its way into it.
    if (isStream(this.#source)) await nextTurn();
    const state = this.#state;
    const closing =
      state === 'spent' ? undefined : closeSource(this.#source, iterator, state === 'pulling').catch(report);
    for (const stream of streams) await stream;
    // A generator that is waiting inside `next` cannot return before that wait is over, which may be never. So the
    // closing is awaited only if the pull comes back promptly. Either way, what the two throw is reported.
    if (await (state === 'pulling' ? Promise.race([pulled, nextTurn()]) : pulled)) await closing;
  }

  readonly #arrived = (step: unknown): void => {
    try {
      this.#accept(step as IteratorResult<T>);
    } catch (error) {
      this.#failed(error);
    }
    this.#work.run.pump();
  };

  readonly #failed = (error: unknown): void => {
    this.#state = 'spent';
    this.#reading?.fail(error);
  };

  #accept(step: IteratorResult<T>): void {
    const { run } = this.#work;
    if (step.done) return this.#end('spent');
    if (run.takesTasks) {
      // It may yet have to wait, for the throttle or a shared limiter.
      guard(this.#work, step.value, this.#pulled);
      this.#next = unitFor(this.#work, step.value, this.#pulled++);
    }
    if (run.cancellation) this.#end('left');
    else this.#state = 'open';
  }

  #end(state: 'spent' | 'left'): void {
    this.#state = state;
    this.#reading?.end();
  }
}

/** Stops each `mapStream` that the current task reads, and reports its errors. */
function interruptStreams(reason: unknown): Promise<unknown>[] {
  const scope = storage.getStore();
  const task = branchOf(scope);
  const stopping = [...(task?.runs ?? [])].flatMap((run) => (task && run.interrupt?.(task, reason)) ?? []);
  return stopping.map((stream) => stream.then((errors) => sizeOf(errors) > 0 && deliver(scope, errors)));
}

function nextOf(this: Iterator<unknown> | AsyncIterator<unknown>): unknown {
  return this.next();
}

function reportUnlessClosed(error: unknown): void {
  if (read(error, 'code') !== 'ERR_STREAM_PREMATURE_CLOSE') addToContext(toError(error));
}
