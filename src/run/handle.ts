import { warnOfSuspectUse } from '../support/options/suspect-use.js';
import type { Task } from './options.js';

/** A task's signal and index, and nothing else of it. */
class TaskHandle {
  /** Only in a fan-out. */
  declare readonly index: number;
  readonly #task: Task;

  constructor(task: Task, index: number | undefined) {
    this.#task = task;
    if (index !== undefined) this.index = index;
  }

  get signal(): AbortSignal {
    return this.#task.signal;
  }

  /** For `(item, i) => i + 1`. It gives what any object would. */
  [Symbol.toPrimitive](): string {
    warnOfSuspectUse('A task was used as a number or a string. For the index, write (item, { index }) => …');
    return '[object Object]';
  }
}

// A spread copies only own properties, and a signal costs more than a task does. So it
// becomes an own property when somebody first asks what the handle has.
const OWN_SIGNAL_ON_DEMAND: ProxyHandler<TaskHandle> = {
  get: (handle, key): unknown => handle[key as keyof TaskHandle],
  ownKeys: (handle) => Reflect.ownKeys(withOwnSignal(handle)),
  getOwnPropertyDescriptor: (handle, key) => Reflect.getOwnPropertyDescriptor(withOwnSignal(handle), key),
  preventExtensions: (handle) => Reflect.preventExtensions(withOwnSignal(handle)),
};

/** What a user's function is given for a task. It can be spread, or passed as a client's options. */
export function handleOf(task: Task, index?: number): Task & { readonly index: number } {
  return new Proxy(new TaskHandle(task, index), OWN_SIGNAL_ON_DEMAND);
}

function withOwnSignal(handle: TaskHandle): TaskHandle {
  if (Object.hasOwn(handle, 'signal')) return handle;
  return Object.defineProperty(handle, 'signal', { value: handle.signal, enumerable: true });
}
