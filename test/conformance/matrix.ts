// The ways to run a batch. Every behaviour is checked in each combination of these rows.
import { Readable } from 'node:stream';
import { all, forEach, Group, map, mapSettled, mapStream } from 'merror';
import pLimit from 'p-limit';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { idle } from '../support/control.js';

// No behaviour here looks at a stack, and making them is a large part of the time.
beforeAll(() => {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  return () => void (Error.stackTraceLimit = stackTraceLimit);
});

const caught = (error) => ({ error });

const streaming = (ordered) => async (source, fn, options) => {
  const values = [];
  try {
    for await (const value of mapStream(source, fn, { ...options, ordered })) values.push(value);
    return { values };
  } catch (error) {
    return { values, error };
  }
};

/** Each `run` gives what its entry point can tell of `{ values, results, stats, error }`, and never rejects. */
export const ENTRY_POINTS = {
  map: { run: (source, fn, options) => map(source, fn, options).then((values) => ({ values }), caught) },
  mapSettled: { run: (source, fn, options) => mapSettled(source, fn, options).catch(caught), settles: true },
  forEach: { run: (source, fn, options) => forEach(source, fn, options).then(() => ({}), caught), givesNothing: true },
  mapStream: { run: streaming(true), streams: true },
  'mapStream, unordered': { run: streaming(false), streams: true, unordered: true },
  'mapStream, strict': { run: streaming('strict'), streams: true, strict: true },
  all: {
    arraysOnly: true,
    run(items, fn, options) {
      const tasks = items.map((item) => (task) => fn(item, task));
      return all(tasks, options).then((values) => ({ values }), caught);
    },
  },
  Group: {
    arraysOnly: true,
    isGroup: true,
    async run(items, fn, options) {
      const group = new Group(options);
      for (const [index, item] of items.entries()) {
        const withIndex = (task) => Object.create(task, { index: { value: index } });
        group.go((task) => fn(item, withIndex(task)), { label: index, key: options.keyOf?.(index) });
      }
      return { ...(await group.wait().then(() => ({}), caught)), stats: group.stats };
    },
  },
};

/** Each gives a source of these items, and disposes of what `onOpen` gave it when it is closed. */
export const SOURCES = {
  'an array': (items) => items,
  'a Set': (items) => new Set(items),
  'a Map': (items) => new Map(items.entries()),
  *'a generator'(items, onOpen) {
    using _ = onOpen();
    yield* items;
  },
  async *'an async generator'(items, onOpen) {
    using _ = onOpen();
    yield* items;
  },
  'a Node stream'(items, onOpen) {
    const open = onOpen();
    return Readable.from(items).once('close', open[Symbol.dispose]);
  },
  'a web stream'(items, onOpen) {
    const [close, rest] = [onOpen()[Symbol.dispose], [...items]];
    const pull = (controller) => (rest.length > 0 ? controller.enqueue(rest.shift()) : close(controller.close()));
    return new ReadableStream({ pull, cancel: close }, { highWaterMark: 0 });
  },
  'a mapStream': (items, onOpen) => mapStream(SOURCES['a generator'](items, onOpen), (item) => item, { buffer: 2 }),
};

/** Each calls `run` with a `concurrency` of `size`, and gives its result and the limiter. */
const LIMITS = {
  'no limit': { size: Infinity, around: (run) => run(undefined) },
  'a number': { size: 3, around: (run) => run(3) },
  'a limiter': { size: 3, around: (run, limiter) => run(limiter) },
  'a limiter that the enclosing task holds': {
    size: 3,
    around: async (run, concurrency) => (await map([0], () => run(concurrency), { concurrency }))[0],
  },
};

/** Options that no behaviour may notice. */
const NEUTRAL_OPTIONS = {
  'no option': () => ({}),
  throttle: () => ({ throttle: async () => {} }),
  onProgress: () => ({ onProgress() {} }),
  onError: () => ({ onError() {} }),
  maxErrors: () => ({ maxErrors: 1000 }),
  ignore: () => ({ ignore: { code: 'NEVER' }, echo: { code: 'NEVER' } }),
  clocks: () => ({ timeout: 1e9, taskTimeout: 1e9, grace: 1e9 }),
  signal: () => ({ signal: new AbortController().signal }),
  cascade: () => ({ cascade: true }),
  // It holds reports back until their task has ended.
  retry: () => ({ retry: { attempts: 2, when: { code: 'NEVER' } } }),
  perKey: (entry) => entry.byKey((index) => index),
};

/** One combination. `run` takes the items, a function of the item and the task, and the options under test. */
function combination(entry, sourceName, limit, neutral) {
  const limiter = pLimit(3);
  const it = { ...entry, source: sourceName, limit: limit.size, limiter, openSources: new Set() };
  const onOpen = () => {
    const open = { [Symbol.dispose]: () => void it.openSources.delete(open) };
    it.openSources.add(open);
    return open;
  };
  it.unwrap = (item) => (sourceName === 'a Map' ? item[1] : item);
  /** The options for a limit per key, where the key is a function of the index. */
  it.byKey = (keyOf, perKey = {}) => {
    if (entry.isGroup) return { perKey, keyOf };
    return entry.arraysOnly ? {} : { perKey: { ...perKey, key: (_, index) => keyOf(index) } };
  };
  it.run = (items, fn, options = {}) => it.runOver(SOURCES[sourceName](items, onOpen), fn, options);
  it.runOver = (source, fn, options) =>
    limit.around(
      (concurrency) =>
        entry.run(source, (item, task) => fn(it.unwrap(item), task), {
          concurrency,
          ...neutral(it),
          ...options,
        }),
      limiter,
    );
  return it;
}

const SETTINGS = Object.keys(LIMITS).flatMap((limit) => Object.keys(NEUTRAL_OPTIONS).map((option) => [limit, option]));

/** `MATRIX_STEP=n` thins the matrix: a row takes every nth setting, and the next row the ones after those. */
const STEP = Number(process.env.MATRIX_STEP ?? 1);
let behaviours = 0;
/** It also leaves out two of three rows where there are many, and other ones for each behaviour. */
const thinned = (rows) => rows.filter((_, row) => STEP === 1 || rows.length < 20 || (row + behaviours) % 3 === 0);
const settingsFor = (row) => SETTINGS.filter((_, at) => at % STEP === row % STEP);

/** Declares a behaviour. `check` is called for each combination that `appliesTo`. */
export function everywhere(behaviour, check, appliesTo = (_it) => true) {
  const rows = Object.entries(ENTRY_POINTS).flatMap(([name, entry]) =>
    Object.keys(SOURCES)
      .slice(0, entry.arraysOnly ? 1 : undefined)
      .filter((source) => appliesTo({ ...entry, source }))
      .map((source) => [name, source, entry]),
  );
  // oxlint-disable-next-line vitest/valid-title
  describe(behaviour, () => {
    behaviours++;
    // oxlint-disable-next-line vitest/expect-expect -- `check` does
    test.each(thinned(rows).map((each, row) => [...each, row]))('%s over %s', async (_, source, entry, row) => {
      for (const [limitName, optionName] of settingsFor(row)) {
        await check(combination(entry, source, LIMITS[limitName], NEUTRAL_OPTIONS[optionName])).catch((error) => {
          error.message = `With ${limitName} and ${optionName}: ${error.message}`;
          throw error;
        });
      }
    });
  });
}

/** Lets all run that can, then moves the fake clock. */
export const tick = (ms) => idle().then(() => vi.advanceTimersByTimeAsync(ms));

/** Moves the clock until a batch has ended. */
export async function finished(running) {
  for (let step = 0; step < 200; step++) {
    const outcome = await Promise.race([running, idle()]);
    if (outcome) return outcome;
    await vi.advanceTimersToNextTimerAsync();
  }
  throw new Error('The batch never ends');
}

export const hasKeys = (it) => it.isGroup || !it.arraysOnly;

/** Checks the statuses wherever they can be seen. A source that is no collection may leave out the skipped ones at the end. */
export function expectStatuses(it, { results, stats }, statuses) {
  const count = (status) => statuses.filter((each) => each === status).length;
  if (stats) {
    const [succeeded, failed, cancelled, skipped] = ['fulfilled', 'rejected', 'cancelled', 'skipped'].map(count);
    expect(stats).toEqual({ queued: 0, running: 0, succeeded, failed, cancelled, skipped });
  }
  if (!results) return;
  const least = ['an array', 'a Set', 'a Map'].includes(it.source)
    ? statuses.length
    : statuses.findLastIndex((each) => each !== 'skipped') + 1;
  expect(results.map(({ status }) => status)).toEqual(statuses.slice(0, Math.max(least, results.length)));
}
