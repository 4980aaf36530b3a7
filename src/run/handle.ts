import type { Task } from './options.js';

/** What a user's function is given: a task's signal, and nothing else of it. */
export class TaskHandle {
  readonly #task: Task;

  constructor(task: Task) {
    this.#task = task;
  }

  get signal(): AbortSignal {
    return this.#task.signal;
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

/** The handle in a form that can be spread, or passed as a client's options. */
export function spreadable<H extends TaskHandle>(handle: H): H {
  return new Proxy<H>(handle, OWN_SIGNAL_ON_DEMAND);
}

function withOwnSignal(handle: TaskHandle): TaskHandle {
  if (Object.hasOwn(handle, 'signal')) return handle;
  return Object.defineProperty(handle, 'signal', { value: handle.signal, enumerable: true });
}
