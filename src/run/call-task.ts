import { AsyncResource } from 'node:async_hooks';
import type { Place } from '../errors/batch.js';
import { Queue } from '../support/queue.js';
import { read } from '../support/untrusted.js';
import type { Abort } from './abort.js';
import type { Backlog } from './backlog.js';
import type { Task } from './options.js';
import { type Observer, TaskNode, type TaskOwner, type Throttle } from './task.js';

/** A function to call later, in the async context of now. */
export class Call extends AsyncResource {
  readonly fn: (task: Task) => unknown;
  readonly place: Place;

  constructor(fn: (task: Task) => unknown, place: Place) {
    super('merror.Task');
    this.fn = fn;
    this.place = place;
  }
}

/** The task that makes a call. */
export class CallTask extends TaskNode {
  #fn: Call['fn'] | undefined;
  readonly #place: Place;
  #context: AsyncResource | undefined;

  constructor(owner: TaskOwner, call: Call) {
    super(owner);
    this.#fn = call.fn;
    this.#place = call.place;
    this.#context = call;
  }

  override start(observer: Observer, timeout: number, abort?: Abort): void {
    const context = this.#context;
    // The context holds the task that added this one, which would hold the one before it, and so on.
    this.#context = undefined;
    context?.runInAsyncScope(() => super.start(observer, timeout, abort));
  }

  override askThrottle(throttle: Throttle, onAnswer: () => void): void {
    this.#context?.runInAsyncScope(() => super.askThrottle(throttle, onAnswer));
  }

  protected override get name(): unknown {
    return read(this.#fn, 'name');
  }

  protected override call(): unknown {
    const fn = this.#fn;
    return fn?.(this.handle());
  }

  protected override locate(): Place {
    return this.#place;
  }

  protected override settled(): void {
    this.#fn = undefined;
  }
}

/** The task of a cleanup. No `cascade` reaches into it. */
export class CleanupTask extends CallTask {
  override get cascades(): boolean {
    return false;
  }
}

/** Calls that wait their turn. Each becomes a task only then, as a task takes more memory. */
export class CallBacklog implements Backlog {
  readonly #calls = new Queue<Call>();

  get size(): number {
    return this.#calls.size;
  }

  get wantsSlot(): boolean {
    return this.size > 0;
  }

  push(call: Call): void {
    this.#calls.push(call);
  }

  shift(owner: TaskOwner): TaskNode {
    return new CallTask(owner, this.#calls.shift());
  }

  clear(): void {
    this.#calls.clear();
  }
}
