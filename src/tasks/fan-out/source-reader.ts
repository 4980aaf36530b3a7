import { AsyncResource } from 'node:async_hooks';
import { addToContext, deliver } from '../../collect/context.js';
import { branchOf, storage } from '../../collect/scope.js';
import { sizeOf } from '../../errors/batch.js';
import { toError } from '../../errors/normalize.js';
import { deferred } from '../../support/deferred.js';
import { nextTurn } from '../../support/time.js';
import { read } from '../../support/untrusted.js';
import type { Source } from '../options.js';
import { closeSource, isAsyncSource, isOverCollection, isStream, openSource } from './source.js';

/** Where the items of a source go. */
export interface ItemReceiver<T> {
  /** Whether it wants no more. */
  readonly isCancelled: boolean;
  receive(item: T): void;
  /** Called when an async source has answered a pull, with an item or with its end. */
  pullAnswered(): void;
}

/**
 * An open source: it pulls one item at a time, and closes the source if the run is cancelled. Make it inside the task
 * that serves the source, since the source's code runs in the async context that it was made in.
 */
export class SourceReader<T> {
  readonly iterator: Iterator<T> | AsyncIterator<T>;
  readonly #source: Source<T>;
  readonly #isAsync: boolean;
  readonly #receiver: ItemReceiver<T>;
  readonly #context = new AsyncResource('merror.Source');
  /** A source that is `spent` has ended or thrown by itself. One that is `left` may have more, and has to be closed. */
  #state: 'idle' | 'pulling' | 'spent' | 'left' = 'idle';
  /** Settles when the state becomes `spent` or `left`. It rejects if the source has thrown. */
  readonly #end = deferred();

  constructor(source: Source<T>, receiver: ItemReceiver<T>) {
    this.iterator = openSource(source);
    this.#source = source;
    this.#isAsync = isAsyncSource(source);
    this.#receiver = receiver;
  }

  get canPull(): boolean {
    return this.#state === 'idle';
  }

  pull(): void {
    this.#state = 'pulling';
    try {
      const step = this.#context.runInAsyncScope(nextOf<T>, this.iterator);
      if (this.#isAsync) Promise.resolve(step).then(this.#answered, this.#threw);
      else this.#accept(step as IteratorResult<T>);
    } catch (error) {
      this.#threw(error);
    }
  }

  /** The items that were not pulled, if the source is a collection. */
  unpulled(): Iterable<T> {
    return this.#state === 'left' && isOverCollection(this.iterator) ? (this.iterator as IterableIterator<T>) : [];
  }

  /** Settles as the source ends. If `signal` aborts before that, it closes the source. */
  async untilEnd(signal: AbortSignal): Promise<void> {
    await new Promise((resolve) => {
      signal.addEventListener('abort', resolve);
      if (signal.aborted) resolve(undefined);
      this.#end.promise.then(resolve, resolve);
    });
    await (signal.aborted ? this.#leave(signal.reason) : this.#end.promise);
  }

  /** Closes the source, and reports what it throws on the way. */
  async #leave(reason: unknown): Promise<void> {
    const report = (error: unknown): void => reportUnlessCausedBy(reason, error);
    const wasPulling = this.#state === 'pulling';
    if (this.#state === 'idle') this.#finish('left');
    const lastPull = this.#end.promise.catch(report).then(() => 'answered');

    // A generator that is at rest leaves its own streams as it returns. Anything else needs help with that.
    const streams = wasPulling || isStream(this.#source) ? interruptStreams(reason) : [];
    // A stream that is closed drops a failure that is on its way into it.
    if (isStream(this.#source)) await nextTurn();

    const isPulling = this.#state === 'pulling';
    const closing =
      this.#state === 'spent' ? undefined : closeSource(this.#source, this.iterator, isPulling).catch(report);
    for (const stream of streams) await stream;

    // A generator that is waiting inside `next` cannot return before that wait is over, which may be never. So the
    // closing is awaited only if the pull is answered promptly.
    const pullState = await (isPulling ? Promise.race([lastPull, nextTurn()]) : lastPull);
    if (pullState === 'answered') await closing;
  }

  readonly #answered = (step: IteratorResult<T>): void => {
    try {
      this.#accept(step);
    } catch (error) {
      this.#threw(error);
    }
    this.#receiver.pullAnswered();
  };

  readonly #threw = (error: unknown): void => {
    this.#state = 'spent';
    this.#end.reject(error);
  };

  #accept(step: IteratorResult<T>): void {
    if (step.done) return this.#finish('spent');
    this.#receiver.receive(step.value);
    if (this.#receiver.isCancelled) this.#finish('left');
    else this.#state = 'idle';
  }

  #finish(state: 'spent' | 'left'): void {
    this.#state = state;
    this.#end.resolve();
  }
}

/** Stops each `mapStream` that the current task reads, and reports its errors. */
function interruptStreams(reason: unknown): Promise<unknown>[] {
  const scope = storage.getStore();
  const task = branchOf(scope);
  if (!task) return [];
  const stopping = [...(task.runs ?? [])].flatMap((run) => run.interrupt?.(task, reason) ?? []);
  return stopping.map((stream) => stream.then((errors) => sizeOf(errors) > 0 && deliver(scope, errors)));
}

function nextOf<T>(this: Iterator<T> | AsyncIterator<T>): IteratorResult<T> | Promise<IteratorResult<T>> {
  return this.next();
}

/** A source that is closed early may throw the abort's reason, or say that it was closed. Neither is a failure. */
function reportUnlessCausedBy(reason: unknown, error: unknown): void {
  if (error !== reason && read(error, 'code') !== 'ERR_STREAM_PREMATURE_CLOSE') addToContext(toError(error));
}
