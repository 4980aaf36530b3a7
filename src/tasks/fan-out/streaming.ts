import { AsyncResource } from 'node:async_hooks';
import { storage, type TaskBranch } from '../../collect/scope.js';
import { type Batch, NOTHING, unpack } from '../../errors/batch.js';
import { abortError } from '../../errors/reasons.js';
import type { MultiError } from '../../multi-error/multi-error.js';
import type { Ending } from '../../run/ending.js';
import { Queue } from '../../support/queue.js';
import { nextTurn } from '../../support/time.js';
import type { FanOutOptions, Mapper, Source } from '../options.js';
import { throwUnlessWhole } from '../rejections.js';
import { FanOut } from './fan-out.js';
import { StreamBuffer } from './stream-buffer.js';
import { StrictBuffer } from './strict-buffer.js';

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
  /** Once `drained`, no task is left, but values may be. `leaving` waits for the tasks, and hands nothing over. */
  #state: 'unstarted' | 'running' | 'drained' | 'leaving' | 'done' = 'unstarted';
  #drained: Promise<void> | undefined;
  /** What the next `next` throws, if it was not the reader who left. */
  #interruption: { readonly reason: unknown } | undefined;
  #isWeak = false;
  /** How many values were handed over and still take room in the buffer. The reader may not have the last one yet. */
  #handedOver = 0;
  /** A quick reader frees the room of this many values at a time, so that tasks start in runs rather than one for each `next`. */
  readonly #freedAtOnce: number;
  #willFree = false;

  /** Checks the arguments, and starts nothing. */
  constructor(
    items: Source<T>,
    fn: Mapper<T, unknown>,
    options: FanOutOptions<T>,
    buffer: number,
    ordered: boolean | 'strict',
  ) {
    const serve = (): void => this.#serve();
    this.#freedAtOnce = buffer / 2;
    this.#buffer =
      ordered === 'strict'
        ? new StrictBuffer(buffer, serve, () => this.#fanOut.run)
        : new StreamBuffer(buffer, { ordered }, serve);
    this.#fanOut = new FanOut(items, fn, options, this.#buffer, (task, reason) => this.#interrupt(task, reason));
  }

  /** The next value. After the last, it rejects as `map` would. */
  next(reader: object): Promise<Step> {
    if (this.#state === 'done') return Promise.resolve(this.#lastAnswer());
    const task = storage.getStore()?.task;
    if (task !== this.#fanOut.run.node.reader) this.#fanOut.run.setReader(task);
    if (this.#state === 'unstarted') this.#start(reader);
    if (this.#asks.size === 0 && this.#state !== 'leaving') {
      const { hasNext } = this.#buffer;
      if (!hasNext || this.#handedOver >= this.#freedAtOnce) this.#free();
      if (hasNext) return Promise.resolve(this.#handOver());
    }
    return new Promise((answer) => {
      this.#asks.push({ answer, reader });
      this.#serve();
    });
  }

  /** Cancels, waits for the running tasks, and gives the ending if that has a real failure which was not yet thrown. */
  async leave(): Promise<(Ending & { error: MultiError }) | undefined> {
    const isOpen = this.#isOpen();
    if (this.#state !== 'done') this.#state = 'leaving';
    this.#serve();
    if (isOpen) this.#fanOut.run.cancel(abortError('The reader has left the stream'));
    await this.#drained;
    this.#state = 'done';
    this.#serve();
    const ending = isOpen ? this.#fanOut.close() : undefined;
    return ending?.error && !ending.isOnlyAborted ? { ...ending, error: ending.error } : undefined;
  }

  /** After the end: reports to the context that the stream was made in. */
  reportOutward(error: MultiError): void {
    this.#fanOut.run.errors.record(error);
  }

  #isOpen(): boolean {
    return this.#state === 'running' || this.#state === 'drained';
  }

  // In `for await (const row of stream) yield row; await commit();` the loop must not end as if it had seen every row.
  async #interrupt(task: TaskBranch, reason: unknown): Promise<Batch> {
    if (task !== this.#fanOut.run.node.reader?.branch) return NOTHING;
    if (this.#isOpen()) this.#interruption = { reason };
    const ending = await this.leave();
    return ending ? unpack(ending.error) : NOTHING;
  }

  #start(reader: object): void {
    const start = this.#fanOut.start.bind(this.#fanOut, reader, this.#buffer.holdsRunOpen?.bind(this.#buffer));
    this.#state = 'running';
    this.#drained = this.#context.runInAsyncScope(start).then(this.#onDrained);
  }

  readonly #onDrained = (): void => {
    if (this.#state !== 'running') return;
    this.#state = 'drained';
    this.#serve();
  };

  #serve(): void {
    while (this.#asks.size > 0 && this.#state !== 'leaving') {
      if (this.#state === 'done') this.#asks.shift().answer(this.#lastAnswer());
      else if (this.#buffer.hasNext) this.#asks.shift().answer(this.#handOver());
      else if (this.#state === 'drained') this.#asks.shift().answer(this.#conclude());
      else {
        this.#buffer.starved?.();
        break;
      }
    }
    // A stream that is dropped must not be kept by the task that it was made in.
    const isWeak = this.#isOpen() && this.#asks.size === 0 && this.#buffer.unfinished === 0;
    if (isWeak === this.#isWeak) return;
    this.#isWeak = isWeak;
    this.#fanOut.run.node.holdWeakly(isWeak);
  }

  async #conclude(): Promise<Step> {
    this.#state = 'done';
    // Two microtasks from now, the reader's `await` is linked to this call, and V8 puts its function into the stack.
    await Promise.resolve();
    await Promise.resolve();
    throwUnlessWhole(this.#fanOut.close());
    return DONE;
  }

  #lastAnswer(): Step | Promise<Step> {
    const interruption = this.#interruption;
    this.#interruption = undefined;
    return interruption ? Promise.reject(interruption.reason) : DONE;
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
    // In a microtask, so that no task starts inside the reader's call.
    if (this.#buffer.free(this.#handedOver)) void Promise.resolve().then(this.#resume);
    this.#handedOver = 0;
  }

  readonly #resume = (): void => this.#fanOut.run.pump();
}
