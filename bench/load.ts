// What every contender is given to do, and what it has to answer.
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';

/** One task. Only those that use the signal are given one by the peers. */
export type Work = (item: number, task?: { readonly signal: AbortSignal }) => Promise<number>;

/** The items of one batch. */
export type Items = Iterable<number> | AsyncIterable<number>;

/** One measurement, as it is sent to the process that makes it. */
export interface Load {
  readonly work: keyof typeof WORKS;
  readonly tasks: number;
  /** `null` for no limit. */
  readonly concurrency: number | null;
  /** Every nth task fails. */
  readonly failEvery: number;
  /** How the items are given. */
  readonly source: keyof typeof SOURCES;
  /** How many times the batch is run before the clock starts. */
  readonly warmUps: number;
  /** How many times the batch is run. */
  readonly batches: number;
  /** Whether it runs inside an AsyncLocalStorage scope of the application's. */
  readonly scoped: boolean;
  readonly origin?: string;
}

/** What a process measured. */
export interface Sample {
  readonly ms: number;
  /** The process's peak resident memory. */
  readonly peakMb: number;
  /** How far that peak lies above the one before the run. */
  readonly addedMb: number;
}

// Made beforehand, or capturing stacks would be most of what is measured.
const FAILURE = new Error('failed');

function outcome(item: number, { failEvery }: Load): number {
  if (item % failEvery === failEvery - 1) throw FAILURE;
  return item;
}

function listener(): void {}

/** The kinds of task. */
export const WORKS = {
  plain:
    (load: Load): Work =>
    async (item) =>
      outcome(await Promise.resolve(item), load),
  readsSignal:
    (load: Load): Work =>
    async (item, task) => {
      if (task?.signal.aborted !== false) throw new Error('no live signal');
      return outcome(await Promise.resolve(item), load);
    },
  listens:
    (load: Load): Work =>
    async (item, task) => {
      task?.signal.addEventListener('abort', listener);
      return outcome(await Promise.resolve(item), load);
    },
  /** The last task fails, and all the others wait to be aborted. */
  waitsForAbort:
    (load: Load): Work =>
    (item, task) =>
      new Promise((_, reject) => {
        if (item === load.tasks - 1) reject(FAILURE);
        else task?.signal.addEventListener('abort', () => reject(task.signal.reason));
      }),
  http: (load: Load): Work => {
    // Loaded here, so that it does not count in the memory of the other loads.
    const { Agent, get } = process.getBuiltinModule('node:http');
    const agent = new Agent({ keepAlive: true });
    return async (item) => {
      const [response] = (await once(get(`${load.origin}/${item}`, { agent }), 'response')) as [IncomingMessage];
      await once(response.resume(), 'end');
      return outcome(item, load);
    };
  },
};

function* generate(items: readonly number[]): Iterable<number> {
  for (let index = 0; index < items.length; index++) yield items[index] as number;
}

async function* generateAsync(items: readonly number[]): AsyncIterable<number> {
  for (let index = 0; index < items.length; index++) yield items[index] as number;
}

/** The ways to give the items. */
export const SOURCES = { array: (items: number[]): Items => items, generator: generate, asyncGenerator: generateAsync };

/** How many failures a contender has to count. */
export function expectedFailures({ work, tasks, failEvery, batches }: Load): number {
  return batches * (work === 'waitsForAbort' ? 1 : Math.floor(tasks / failEvery));
}
