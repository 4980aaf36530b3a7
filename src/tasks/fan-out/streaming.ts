import { AsyncResource } from 'node:async_hooks';
import { abortError } from '../../errors/reasons.js';
import type { MultiError } from '../../multi-error/multi-error.js';
import { Queue } from '../../support/queue.js';
import { nextTurn } from '../../support/time.js';
import type { FanOutOptions, Mapper, Source } from '../options.js';
import { isOnlyAborted, throwUnlessWhole } from '../rejections.js';
import { FanOut } from './fan-out.js';
import { StreamBuffer } from './stream-buffer.js';

type Step = IteratorResult<unknown, void>;

/** A call of `next` that has no answer yet. */
interface Ask {
  readonly answer: (step: Step | Promise<Step>) => void;
  /** Held, so that the errors do not count as unread while somebody waits for them. */
  readonly reader: object;
}

const DONE: Step = Object.freeze({ done: true, value: undefined });

/** A fan-out that a reader drives. Unlike a generator, it can be left while it waits for a value. */
export class Streaming<T> {
  readonly #fanOut: FanOut<T>;
  readonly #buffer: StreamBuffer;
  /** The source is opened in the context of the call, whichever the reader is in. */
  readonly #context = new AsyncResource('merror.Stream');
  readonly #asks = new Queue<Ask>();
  /** Once `drained`, no task is left, but values may be. */
  #state: 'unstarted' | 'running' | 'drained' | 'done' = 'unstarted';
  #drained: Promise<void> | undefined;
  /** How many values were handed over and still take a place. The reader may not have the last one yet. */
  #handedOver = 0;
  /** A quick reader frees this many places at a time, so that tasks start in runs rather than one for each `next`. */
  readonly #batch: number;
  #willFree = false;

  /** Checks the arguments, and starts nothing. */
  constructor(items: Source<T>, fn: Mapper<T, unknown>, options: FanOutOptions<T>, buffer: number, ordered: boolean) {
    this.#batch = buffer / 2;
    this.#buffer = new StreamBuffer(buffer, ordered, () => this.#serve());
    this.#fanOut = new FanOut(items, fn, options, this.#buffer);
  }

  /** The next value. After the last, it rejects as `map` would. */
  next(reader: object): Promise<Step> {
    if (this.#state === 'unstarted') this.#start(reader);
    if (this.#state === 'done') return Promise.resolve(DONE);
    if (this.#asks.size === 0) {
      const { hasNext } = this.#buffer;
      if (!hasNext || this.#handedOver >= this.#batch) this.#free();
      if (hasNext) return Promise.resolve(this.#handOver());
    }
    return new Promise((answer) => {
      this.#asks.push({ answer, reader });
      this.#serve();
    });
  }

  /** Cancels, waits for the running tasks, and gives the error if a real failure was recorded and not yet thrown. */
  async leave(): Promise<MultiError | undefined> {
    const isOpen = this.#state === 'running' || this.#state === 'drained';
    this.#state = 'done';
    if (isOpen) this.#fanOut.run.cancel(abortError('The reader has left the stream'));
    await this.#drained;
    this.#serve();
    const ending = isOpen ? this.#fanOut.close() : undefined;
    return ending && !isOnlyAborted(ending) ? ending.error : undefined;
  }

  /** Reports to the context that the stream was made in. */
  reportOutward(error: MultiError): void {
    this.#fanOut.run.errors.record(error);
  }

  #start(reader: object): void {
    this.#state = 'running';
    this.#drained = this.#context
      .runInAsyncScope(this.#fanOut.start.bind(this.#fanOut), undefined, reader)
      .then(this.#onDrained);
  }

  readonly #onDrained = (): void => {
    if (this.#state !== 'running') return;
    this.#state = 'drained';
    this.#serve();
  };

  #serve(): void {
    while (this.#asks.size > 0) {
      if (this.#state === 'done') this.#asks.shift().answer(DONE);
      else if (this.#buffer.hasNext) this.#asks.shift().answer(this.#handOver());
      else if (this.#state === 'drained') this.#asks.shift().answer(this.#conclude());
      else return;
    }
  }

  #conclude(): Promise<Step> {
    this.#state = 'done';
    return new Promise((resolve) => {
      throwUnlessWhole(this.#fanOut.close());
      resolve(DONE);
    });
  }

  #handOver(): Step {
    this.#handedOver++;
    if (!this.#willFree) this.#freeSoon();
    return { done: false, value: this.#buffer.next() };
  }

  // For a reader that takes its time to ask again.
  #freeSoon(): void {
    this.#willFree = true;
    void nextTurn().then(() => {
      this.#willFree = false;
      this.#free();
    });
  }

  #free(): void {
    const wasFull = !this.#buffer.hasRoom;
    this.#buffer.free(this.#handedOver);
    this.#handedOver = 0;
    // In a microtask, so that no task starts inside the reader's call.
    if (wasFull) void Promise.resolve().then(this.#resume);
  }

  readonly #resume = (): void => this.#fanOut.run.wake();
}
