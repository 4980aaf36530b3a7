// Each contender runs every task to its end, and counts the failures that it was left holding.
// A process imports only the library that it measures.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Items, Work } from './load.js';

/** Runs one batch, and gives the number of failures. Some contenders take only an array. */
export type Run<I = number[]> = (items: I, work: Work, concurrency: number) => Promise<number>;

const TIMEOUT = 60_000;

/** This build, or the one whose `index.js` is at the URL in `MERROR_BUILD`. */
export function merror(): Promise<typeof import('merror')> {
  return import(process.env.MERROR_BUILD ?? 'merror');
}

function countErrors(error: unknown): number {
  if (error instanceof AggregateError) return error.errors.length;
  throw error;
}

function none(): number {
  return 0;
}

function asResult(error: unknown): unknown {
  return error;
}

async function countYielded(values: AsyncIterable<unknown>): Promise<number> {
  let failures = 0;
  for await (const value of values) if (value instanceof Error) failures++;
  return failures;
}

function countRejected(results: readonly PromiseSettledResult<unknown>[]): number {
  return results.filter(({ status }) => status === 'rejected').length;
}

/** `async` and `neo-async` stop at the first error, so failures are passed to them as results. */
function withCallbacks(library: Pick<typeof import('async'), 'mapLimit'>): Run {
  return (items, work, concurrency) =>
    new Promise((resolve) => {
      library.mapLimit<number, unknown>(
        items,
        Math.min(concurrency, items.length),
        (item, done) => {
          const keep = (result: unknown): void => done(null, result);
          work(item).then(keep, keep);
        },
        (_, results = []) => resolve(results.filter((result) => result instanceof Error).length),
      );
    });
}

/** The contenders, by name. */
export const CONTENDERS = {
  async map(): Promise<Run<Items>> {
    const { map } = await merror();
    return (items, work, concurrency) => map(items, work, { concurrency }).then(none, countErrors);
  },

  async 'map, failFast'(): Promise<Run> {
    const { map } = await merror();
    return (items, work, concurrency) => map(items, work, { concurrency, failFast: true }).then(none, countErrors);
  },

  async 'map, taskTimeout'(): Promise<Run> {
    const { map } = await merror();
    return (items, work, concurrency) =>
      map(items, work, { concurrency, taskTimeout: TIMEOUT }).then(none, countErrors);
  },

  async 'map, retry'(): Promise<Run> {
    const { map } = await merror();
    const retry = { attempts: 3, when: { code: 'NEVER' } };
    return (items, work, concurrency) => map(items, work, { concurrency, retry }).then(none, countErrors);
  },

  /** There are enough keys that no task has to wait for its own. */
  async 'map, perKey'(): Promise<Run> {
    const { map } = await merror();
    const perKey = { key: (item: number) => item % 100 };
    return (items, work, concurrency) => map(items, work, { concurrency, perKey }).then(none, countErrors);
  },

  /** With the least that a timeout for each task takes: a timer, which aborts nothing. */
  async 'p-map, setTimeout'(): Promise<Run> {
    const { default: pMap } = await import('p-map');
    const timed = (work: Work, item: number): Promise<number> =>
      new Promise((resolve, reject) => {
        const timer = setTimeout(reject, TIMEOUT);
        void work(item)
          .then(resolve, reject)
          .then(() => clearTimeout(timer));
      });
    return (items, work, concurrency) =>
      pMap(items, (item) => timed(work, item), { concurrency, stopOnError: false }).then(none, countErrors);
  },

  async mapStream(): Promise<Run<Items>> {
    const { mapStream } = await merror();
    return (items, work, concurrency) => countYielded(mapStream(items, work, { concurrency })).catch(countErrors);
  },

  /** It stops at the first error, so failures are passed to it as results. Its buffer is as large as `mapStream`'s. */
  async pMapIterable(): Promise<Run<Items>> {
    const { pMapIterable } = await import('p-map');
    return (items, work, concurrency) =>
      countYielded(
        pMapIterable(items, (item) => work(item).catch(asResult), { concurrency, backpressure: 2 * concurrency }),
      );
  },

  async 'Group.go'(): Promise<Run> {
    const { Group } = await merror();
    return (items, work, concurrency) => {
      const group = new Group({ concurrency });
      for (const item of items) group.go((task) => work(item, task));
      return group.wait().then(none, countErrors);
    };
  },

  async 'p-map'(): Promise<Run<Items>> {
    const { default: pMap } = await import('p-map');
    return (items, work, concurrency) =>
      pMap(items, (item) => work(item), { concurrency, stopOnError: false }).then(none, countErrors);
  },

  async 'p-limit'(): Promise<Run> {
    const { default: pLimit } = await import('p-limit');
    return async (items, work, concurrency) => {
      const limit = pLimit(concurrency);
      return countRejected(await Promise.allSettled(items.map((item) => limit(() => work(item)))));
    };
  },

  async fastq(): Promise<Run> {
    const { default: fastq } = await import('fastq');
    return async (items, work, concurrency) => {
      const queue = fastq.promise((item: number) => work(item), Math.min(concurrency, items.length));
      return countRejected(await Promise.allSettled(items.map((item) => queue.push(item))));
    };
  },

  async async(): Promise<Run> {
    return withCallbacks((await import('async')).default);
  },

  async 'neo-async'(): Promise<Run> {
    return withCallbacks((await import('neo-async')).default);
  },

  /** The least that gives each task a context of its own. */
  floor(): Promise<Run> {
    const storage = new AsyncLocalStorage<{ index: number }>();
    return Promise.resolve(async (items, work, concurrency) => {
      const values: number[] = [];
      const errors: unknown[] = [];
      let next = 0;
      const lane = async (): Promise<void> => {
        while (next < items.length) {
          const index = next++;
          try {
            values[index] = await storage.run({ index }, work, items[index] as number);
          } catch (error) {
            errors.push(error);
          }
        }
      };
      await Promise.all(Array.from({ length: Math.min(concurrency, items.length) }, lane));
      return errors.length;
    });
  },
};

/** A contender's name. */
export type Contender = keyof typeof CONTENDERS;

/** Whether a contender gives its tasks a signal. For the others, the load makes one for each task. */
export function hasSignals(name: Contender): boolean {
  return name.startsWith('map') || name === 'Group.go';
}
