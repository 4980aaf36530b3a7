// What every entry point promises, whatever its source, its limit and its other options.
import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { addToContext, Builder, currentSignal, map, mapStream } from 'merror';
import { afterEach, beforeEach, expect, vi } from 'vitest';
import { gate, idle, lines, meter, never, raise, range, untilAborted } from '../support/control.js';
import { everywhere, expectStatuses, tick } from './matrix.js';

const [a, b] = ['a', 'b'].map((message) => new Error(message));
const LETTERS = 'abcde'.split('');

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

everywhere('each item is run once, in order, with its index', async (it) => {
  const calls = [];
  const { error } = await it.run(LETTERS, (item, { index }) => void calls.push(`${index}${item}`));
  expect([calls.join(), error]).toEqual(['0a,1b,2c,3d,4e', undefined]);
});

everywhere('no items is no failure', async (it) => {
  const { values = [], results = [], error } = await it.run([], raise);
  expect([values, results, error]).toEqual([[], [], undefined]);
});

everywhere(
  'values are in input order, unless they are asked for as they come',
  async (it) => {
    const second = gate();
    const { values, results } = await it.run(['a', 'b'], async (item) => {
      await (item === 'a' ? second.then(idle) : second.open());
      return item.toUpperCase();
    });
    expect(values ?? results.map(({ value }) => value)).toEqual(it.unordered ? ['B', 'A'] : ['A', 'B']);
    expect(results?.map(({ item }) => it.unwrap(item)) ?? ['a', 'b']).toEqual(['a', 'b']);
  },
  (it) => it.streams || it.settles,
);

everywhere('a batch that succeeds gives its values', async (it) => {
  const { values = range(5) } = await it.run(range(5), (n) => (n % 2 ? n : Promise.resolve(n)));
  expect(it.unordered ? values.toSorted((x, y) => x - y) : values).toEqual(range(5));
});

everywhere('every failure has its path and index, in input order', async (it) => {
  const later = gate();
  const outcome = await it.run(range(3), (n) =>
    n === 1 ? later.then(idle).then(() => raise(a)) : n === 2 ? raise((later.open(), b)) : n,
  );
  // A group has no input, so its errors are in order of arrival.
  expect(outcome.error.entries).toStrictEqual(
    it.isGroup
      ? [
          { error: b, path: [2] },
          { error: a, path: [1] },
        ]
      : [
          { error: a, path: [1], index: 1 },
          { error: b, path: [2], index: 2 },
        ],
  );
  expectStatuses(it, outcome, ['fulfilled', 'rejected', 'rejected']);
  // A strict stream is cancelled by its earliest gap.
  expect(outcome.error.first).toBe(it.strict ? a : b);
  expect([Object.isFrozen(outcome.error), outcome.values]).toEqual([it.settles === true, it.streams ? [0] : undefined]);
});

everywhere(
  'itemLabel names an item',
  async (it) => {
    const itemLabel = (item, index) => `${it.unwrap(item)}${index}`;
    expect(lines((await it.run(LETTERS, (item) => item === 'e' && raise(a), { itemLabel })).error)).toEqual(['e4: a']);
  },
  (it) => !it.arraysOnly,
);

everywhere('a report fails the batch and not its task, and comes once if it is thrown too', async (it) => {
  const outcome = await it.run(range(3), async (n) => {
    if (n === 0) addToContext(a, { label: 'deep' });
    if (n === 2) await idle().then(() => addToContext(b) && raise(b));
  });
  expect(lines(outcome.error)).toEqual(['0/deep: a', '2: b']);
  expectStatuses(it, outcome, ['fulfilled', 'fulfilled', 'rejected']);
});

everywhere("a nested run's errors come under both paths, and a late report goes outward", async (it) => {
  const [outer, late] = [new Builder(), gate()];
  const fn = (n) => (n === 0 ? void late.then(() => addToContext(b)) : map([0, 1], (m) => m && raise(a)));
  const { error } = await outer.run(() => it.run(range(2), fn, { label: 'batch' }));
  late.open();
  await idle();
  expect([lines(error), lines(outer.build())]).toEqual([['1/1: a'], [expect.stringMatching(/batch\/0: b$/)]]);
});

everywhere('maxErrors counts the rest, onError hears all, and ignore takes its own', async (it) => {
  const heard = [];
  const options = { maxErrors: 1, ignore: b, onError: ({ path }) => heard.push(path[0]) };
  const { error } = await it.run(range(4), (n) => (n === 1 ? raise(b) : addToContext(a)), options);
  expect([lines(error), error.dropped, heard]).toEqual([['0: a'], 2, [0, 2, 3]]);
});

everywhere('the limit is reached, and never passed', async (it) => {
  const [load, full] = [meter(), gate()];
  const peak = Math.min(it.limit, 8);
  await it.run(range(8), () => load.run(() => (load.now === peak && void idle().then(full.open), full)));
  expect([load.peak, it.limiter.activeCount, it.limiter.pendingCount]).toEqual([peak, 0, 0]);
});

/** Runs six items that wait for their abort, and calls `stop` once all that can have started. */
async function stopped(it, options, stop) {
  const started = Math.min(it.limit, 6);
  const [all, trigger, load] = [gate(), gate(), meter()];
  let calls = 0;
  const running = it.run(
    range(6),
    (n, task) => {
      if (++calls === started) all.open();
      const aborted = untilAborted(task).finally(idle);
      return load.run(() => (n === 0 ? Promise.race([trigger, aborted]) : aborted));
    },
    options,
  );
  await all;
  await stop(trigger);
  const outcome = await running;
  expect([calls, load.now]).toEqual([started, 0]);
  await idle();
  expect([it.openSources.size, it.limiter.activeCount, it.limiter.pendingCount, vi.getTimerCount()]).toEqual([
    0, 0, 0, 0,
  ]);
  return [outcome, range(6).map((n) => (n < started ? 'cancelled' : 'skipped'))];
}

everywhere('failFast cancels the running, skips the rest, and leaves nothing behind', async (it) => {
  const [outcome, statuses] = await stopped(it, { failFast: true }, (trigger) => trigger.fail(a));
  expect(lines(outcome.error)).toEqual(['0: a']);
  expectStatuses(it, outcome, statuses.with(0, 'rejected'));
});

everywhere("the caller's abort gives its reason, and leaves nothing behind", async (it) => {
  const controller = new AbortController();
  const [outcome, statuses] = await stopped(it, { signal: controller.signal }, () => controller.abort(a));
  expect([it.settles ? outcome.error.errors : [outcome.error], getEventListeners(controller.signal, 'abort')]).toEqual([
    [a],
    [],
  ]);
  expectStatuses(it, outcome, statuses);
});

everywhere('a timeout is recorded once, and leaves nothing behind', async (it) => {
  const [outcome, statuses] = await stopped(it, { timeout: 100 }, () => tick(100));
  expect(lines(outcome.error)).toEqual([expect.stringMatching(/^: timed out after 100 ms/)]);
  expectStatuses(it, outcome, statuses);
});

everywhere('a signal that has aborted starts nothing', async (it) => {
  const fn = vi.fn();
  const outcome = await it.run(range(3), fn, { signal: AbortSignal.abort(a) });
  expect([it.settles ? outcome.error.errors[0] : outcome.error, fn.mock.calls]).toEqual([a, []]);
  expectStatuses(it, outcome, ['skipped', 'skipped', 'skipped']);
});

everywhere('a cancel hides no failure', async (it) => {
  const second = gate();
  const fn = (n, task) =>
    n === 0 ? second.then(() => raise(a)) : (second.open(), untilAborted(task).catch(() => raise(b)));
  expect(lines((await it.run(range(2), fn, { failFast: true })).error)).toEqual(['0: a', '1: b']);
});

everywhere("taskTimeout counts from a task's start, and grace gives up on it", async (it) => {
  const last = gate();
  const fn = (n) => (n < 2 ? n : (last.open(), never()));
  const running = it.run(range(3), fn, { taskTimeout: 100, grace: 50 });
  await last;
  await tick(149);
  expect(await Promise.race([running, idle()])).toBeUndefined();
  await tick(1);
  const outcome = await running;
  expect([lines(outcome.error), vi.getTimerCount()]).toEqual([['2: timed out after 100 ms'], 0]);
  expectStatuses(it, outcome, ['fulfilled', 'fulfilled', 'rejected']);
});

everywhere('cascade reaches a run that a task has made', async (it) => {
  const [controller, inner] = [new AbortController(), gate()];
  const fn = () => map([0], (_, task) => (inner.open(), untilAborted(task)));
  const running = it.run([0], fn, { signal: controller.signal, cascade: true });
  await inner;
  controller.abort(a);
  expectStatuses(it, await running, ['cancelled']);
});

// Only these hand a promise over as it is.
const passesPromises = (it) => ['an array', 'a Set', 'a generator'].includes(it.source) && !it.arraysOnly;

for (const [what, fn, expected] of [
  ['never looks at it', (item) => item.id, ['0: a']],
  ['never looks at it, and is async', async (item) => item.id, ['0: a']],
  ['fails otherwise', () => idle().then(() => raise(b)), ['0: b', '0: a']],
  ['returns it', (item) => item, ['0: a']],
  ['wraps its error', (item) => item.catch((cause) => raise(new Error('wrapped', { cause }))), ['0: wrapped']],
  ['reports its error', (item) => void item.catch(addToContext), ['0: a']],
  ['catches its error', (item) => item.catch(() => 'default'), []],
  ['awaits and catches it', async (item) => await Promise.allSettled([item]), []],
]) {
  everywhere(
    `a promise item has rejected, and its task ${String(what)}`,
    async (it) => {
      const item = Promise.reject(a);
      item.catch(() => {});
      const outer = new Builder();
      const { error } = await outer.run(() => it.run([item], fn));
      await idle();
      expect([...lines(error), ...lines(outer.build())]).toEqual(expected);
    },
    passesPromises,
  );
}

everywhere(
  'a promise item that rejects after its task was cancelled, or has ended, is a late report',
  async (it) => {
    const [outer, items, controller] = [new Builder(), [gate(), gate()], new AbortController()];
    const fn = (_, task) => task.index === 1 && (controller.abort('stop'), untilAborted(task));
    await outer.run(() => it.run(items, fn, { signal: controller.signal, label: 'batch' }));
    items[0].fail(a);
    items[1].fail(b);
    await idle();
    expect(lines(outer.build()).map((line) => line.slice(line.indexOf('batch')))).toEqual(['batch/0: a', 'batch/1: b']);
  },
  passesPromises,
);

everywhere("tasks and callbacks have the caller's context, and only a task has its own", async (it) => {
  const seen = new Set();
  const look = (who, signal?) => void seen.add(`${who} ${storage.getStore()} ${signal === currentSignal()}`);
  const inTask = new Set();
  const outside = (who) => () => look(who, inTask.has(currentSignal()) ? 'leaked' : currentSignal());
  const fn = async (n, { signal }) => {
    inTask.add(signal);
    look('task', signal);
    await Promise.resolve();
    look('task', signal);
    if (n === 4) throw a;
  };
  const options = { onError: outside('onError'), onProgress: outside('onProgress') };
  const running = storage.run('caller', () => it.run(range(5), fn, options));
  look('after', undefined);
  await running;
  look('after', undefined);
  expect([...seen].toSorted((x, y) => x.localeCompare(y))).toEqual([
    'after undefined true',
    'onError caller true',
    'onProgress caller true',
    'task caller true',
  ]);
});
const storage = new AsyncLocalStorage<string>();

everywhere(
  'a stream that is the source is waited for, and its failures are recorded, however the batch ends',
  async (it) => {
    for (const stop of ['failFast', 'signal', 'timeout']) {
      const [controller, started, load] = [new AbortController(), gate(), meter()];
      const row = (n, task) => (n === 0 ? raise(a) : n === 1 ? n : load.run(() => untilAborted(task).finally(idle)));
      const fn = (_, task) => (started.open(), stop === 'failFast' ? idle().then(() => raise(b)) : untilAborted(task));
      const options = { failFast: true, signal: controller.signal, timeout: 100 };
      const running = it.runOver(mapStream(range(9), row, { concurrency: 3, label: 'rows' }), fn, options);
      await started;
      if (stop === 'signal') controller.abort(b);
      if (stop === 'timeout') await tick(100);
      const { error } = await running;
      expect([lines(error).filter((line) => line.endsWith('a')), error.errors.length, load.now]).toEqual([
        ['rows/0: a'],
        2,
        0,
      ]);
    }
  },
  (it) => it.source === 'a mapStream',
);

everywhere('first is the failure that cancelled a nested run, although earlier items fail later', async (it) => {
  const copy = (n, task) => (n === 2 ? raise(a) : untilAborted(task).catch(() => raise(b)));
  const fn = (n, task) => (n === 0 ? copy(n, task) : map(range(3), copy, { failFast: true }));
  const { error } = await it.run(range(2), fn, { failFast: true });
  expect([error.errors[0], error.errors.length, error.first]).toEqual([b, 4, a]);
});
