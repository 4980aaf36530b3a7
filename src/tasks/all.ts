import type { MultiError } from '../multi-error/multi-error.js';
import type { GroupOptions, Result, Task } from '../run/options.js';
import { checkFunction, checkOptions, invalidArgument } from '../support/options/checks.js';
import { isThenable } from '../support/untrusted.js';
import { map, mapSettled } from './map.js';
import type { FanOutOptions } from './options.js';

type TaskFunction = (task: Task) => unknown;

/** A record, a tuple or an array of task functions. `T` lets in an interface, which has no index signature. */
export type Tasks<T = never> =
  readonly TaskFunction[] | [] | Readonly<Record<string, TaskFunction>> | Record<keyof T, TaskFunction>;

/** The value of a task function. */
export type TaskValue<F> = F extends (task: Task) => infer R ? Awaited<R> : never;

/**
 * Runs a record or a tuple of task functions, and gives their values in the same shape. It fails as `map` does,
 * and each error's path starts with its task's key or index. It takes a group's options, except for `perKey`.
 *
 * @example
 * const { user, orders } = await all({ user: () => getUser(id), orders: ({ signal }) => getOrders(id, signal) });
 */
export function all<T extends Tasks<T>>(
  tasks: T,
  options?: GroupOptions & { ignore?: undefined },
): Promise<{ -readonly [K in keyof T]: TaskValue<T[K]> }>;
/** With `ignore`, a task whose throw was ignored gives `undefined`. */
export function all<T extends Tasks<T>>(
  tasks: T,
  options?: GroupOptions,
): Promise<{ -readonly [K in keyof T]: TaskValue<T[K]> | undefined }>;
export async function all(tasks: Tasks, options: GroupOptions = {}): Promise<unknown> {
  const { functions, fanOutOptions, reshape } = spread(tasks, options);
  return reshape(await map(functions, (fn, task) => fn(task), fanOutOptions));
}

/** `all`, but never rejects for a task's failure: it gives a `Result` for each task, and the frozen error if any. */
export function allSettled<T extends Tasks<T>>(
  tasks: T,
  options?: GroupOptions,
): Promise<{ results: { -readonly [K in keyof T]: Result<TaskValue<T[K]>> }; error: MultiError | undefined }>;
export async function allSettled(
  tasks: Tasks,
  options: GroupOptions = {},
): Promise<{ results: unknown; error: MultiError | undefined }> {
  const { functions, fanOutOptions, reshape } = spread(tasks, options);
  const { results, error } = await mapSettled(functions, (fn, task) => fn(task), fanOutOptions);
  return { results: reshape(results.map(({ item: _item, ...result }) => result)), error };
}

/** The tasks as a list, all checked before any starts, and the way back to their shape. */
function spread(
  tasks: Tasks,
  options: GroupOptions,
): { functions: TaskFunction[]; fanOutOptions: FanOutOptions<TaskFunction>; reshape: (list: unknown[]) => unknown } {
  const isList = Array.isArray(tasks);
  // A Map or a Set has no keys of its own, and would pass for an empty record.
  if (typeof tasks !== 'object' || tasks === null || isThenable(tasks) || (!isList && Symbol.iterator in tasks)) {
    throw invalidArgument('tasks', 'a record or an array of functions', tasks);
  }
  checkOptions(options);
  const pairs: [string | number, TaskFunction][] = isList
    ? [...(tasks as TaskFunction[]).entries()]
    : Object.entries(tasks);
  for (const [key, fn] of pairs) checkFunction(`tasks[${JSON.stringify(key)}]`, fn);
  const { onProgress, perKey } = options;
  if (perKey !== undefined) throw invalidArgument('perKey', 'left out here (use map or a Group)', perKey);
  const labelOf = (index: number): string | number => pairs[index]?.[0] ?? index;
  const fanOutOptions: FanOutOptions<TaskFunction> = { ...options, itemLabel: (_, index) => labelOf(index) };
  if (typeof onProgress === 'function') {
    fanOutOptions.onProgress = (stats, { item: _item, index, ...result }) =>
      onProgress(stats, { ...result, label: labelOf(index) });
  }
  return {
    functions: pairs.map(([, fn]) => fn),
    fanOutOptions,
    reshape: (list) => (isList ? list : Object.fromEntries(pairs.map(([key], index) => [key, list[index]]))),
  };
}
