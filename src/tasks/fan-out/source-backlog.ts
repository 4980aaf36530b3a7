import { NOWHERE } from '../../errors/batch.js';
import type { Backlog } from '../../run/backlogs/backlog.js';
import { Call, CallUnit } from '../../run/call-unit.js';
import type { Ending } from '../../run/ending.js';
import type { Task } from '../../run/options.js';
import type { Unit } from '../../run/unit.js';
import { stillHeld } from '../../support/still-held.js';
import { isObject } from '../../support/untrusted.js';
import type { Source } from '../options.js';
import type { ItemWork } from './item-unit.js';
import { guard, unitFor } from './promised-items.js';
import { isOneShot } from './source.js';
import { type ItemReceiver, SourceReader } from './source-reader.js';
import { SourceUse } from './source-use.js';

/** The items of an iterable, sync or async. It is pulled when there is a slot, so at most one item waits here. */
export class SourceBacklog<T> implements Backlog, ItemReceiver<T> {
  readonly #source: Source<T>;
  readonly #work: ItemWork<T>;
  #reader: SourceReader<T> | undefined;
  #use: SourceUse | undefined;
  #mayPull = false;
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
    return this.#mayPull && this.#reader?.canPull === true && this.#work.sink.hasRoom;
  }

  get isCancelled(): boolean {
    return this.#work.run.cancellation !== undefined;
  }

  /** Starts the task in whose scope the source's code runs. It ends with the source, or closes that if it is aborted. */
  open(): void {
    const { run } = this.#work;
    // An abandoned task is named by its function.
    const readSource = async ({ signal }: Task): Promise<void> => await this.#openReader()?.untilEnd(signal);
    run.runInternal(new CallUnit(new Call(readSource, NOWHERE), run.errors, { isAssistant: true }));
    // `const done = map(set, () => later); const later = 1;` must work, as it does for an async function.
    void Promise.resolve().then(() => {
      this.#mayPull = true;
      run.pump();
    });
  }

  hasNext(): boolean {
    return this.#next !== undefined;
  }

  pull(): void {
    this.#reader?.pull();
  }

  take(): Unit {
    const unit = stillHeld(this.#next);
    this.#next = undefined;
    return unit;
  }

  clear(): void {
    if (this.#next) this.take().end('skipped');
  }

  receive(item: T): void {
    if (!this.#work.run.takesTasks) return;
    const index = this.#pulled;
    this.#pulled++;
    if (index === 0) this.#use?.firstItemPulled();
    // It may yet have to wait, for the throttle or a shared limiter.
    guard(this.#work, item, index);
    this.#next = unitFor(this.#work, item, index);
  }

  pullAnswered(): void {
    this.#work.run.pump();
  }

  /** The items that were not pulled, if the source is a collection. */
  unpulled(): Iterable<T> {
    return this.#reader?.unpulled() ?? [];
  }

  /** Called when the run has ended. Gives the error to reject with, if an earlier attempt had used the source up. */
  close(ending: Ending): Error | undefined {
    return this.#use?.end(ending);
  }

  /** A source that is known not to start afresh is left alone if it is used up. Any other gets its chance. */
  #openReader(): SourceReader<T> | undefined {
    const source = this.#source;
    const { run, sink } = this.#work;
    const beginUse = (iterator: object): SourceUse | undefined =>
      SourceUse.begin(iterator, run.node.task, sink.givesValues);
    if (isOneShot(source)) this.#use = beginUse(source);
    if (this.#use?.isSpoiled) return undefined;
    this.#reader = new SourceReader(source, this);
    if (isObject(this.#reader.iterator)) this.#use ??= beginUse(this.#reader.iterator);
    return this.#reader;
  }
}
