import { AsyncResource } from 'node:async_hooks';
import type { Place } from '../errors/batch.js';
import type { Abort } from './abort.js';
import type { Task } from './options.js';
import { type Observer, type Owner, TaskHandle, TaskRun } from './task.js';

/** A task that is one function. However late it starts, it runs in the async context that it was made in. */
export class CallTask extends TaskRun {
  readonly #fn: (task: Task) => unknown;
  readonly #place: Place;
  #context: AsyncResource | undefined = new AsyncResource('merror.Task');

  constructor(owner: Owner, fn: (task: Task) => unknown, place: Place) {
    super(owner);
    this.#fn = fn;
    this.#place = place;
  }

  override start(observer: Observer, timeout: number, abort?: Abort): void {
    const context = this.#context;
    // The context holds the task that added this one, which would hold the one before it, and so on.
    this.#context = undefined;
    context?.runInAsyncScope(() => super.start(observer, timeout, abort));
  }

  protected override call(): unknown {
    const fn = this.#fn;
    return fn(new TaskHandle(this));
  }

  protected override locate(): Place {
    return this.#place;
  }
}
