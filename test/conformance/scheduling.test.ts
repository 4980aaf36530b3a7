// Retries and limits per key, in every combination.
import { addToContext } from 'merror';
import { afterEach, beforeEach, expect, vi } from 'vitest';
import { gate, idle, lines, meter, raise, range, sleep, untilAborted } from '../support/control.js';
import { everywhere, expectStatuses, finished, hasKeys, tick } from './matrix.js';

const [a, b] = ['a', 'b'].map((message) => new Error(message));
const refusal = (seconds) => Object.assign(new Error('429'), { headers: { 'Retry-After': seconds } });

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

everywhere('only the last attempt counts, and onRetry hears the others', async (it) => {
  const [calls, heard, ended] = [[0, 0], [], []];
  const fn = (n) => (++calls[n] === 2 && n === 0 ? 'value' : addToContext(`report ${calls[n]}`) && raise(a));
  const onRetry = ({ path, attempt, error, reported }) => heard.push([path[0], attempt, error, lines(reported)]);
  const outcome = await finished(
    it.run(range(2), fn, {
      retry: { attempts: 3, delay: () => 10, onRetry },
      onProgress: (_, { status, index, label }) => ended.push([index ?? label, status]),
    }),
  );
  expect([lines(outcome.error), outcome.error.entries.map(({ attempts }) => attempts)]).toEqual([
    ['1: report 3', '1: a'],
    [3, 3],
  ]);
  expect(heard).toEqual([
    [0, 1, a, ['0: report 1']],
    [1, 1, a, ['1: report 1']],
    [1, 2, a, ['1: report 2']],
  ]);
  expect(ended).toEqual([
    [0, 'fulfilled'],
    [1, 'rejected'],
  ]);
  expectStatuses(it, outcome, ['fulfilled', 'rejected']);
});

everywhere('a task that waits for a retry holds no slot, and a cancel records its failure at once', async (it) => {
  const [controller, last] = [new AbortController(), gate()];
  const fn = (n, task) => (n < 4 ? raise(a) : (last.open(), untilAborted(task)));
  const running = it.run(range(5), fn, { retry: { attempts: 2, delay: 30_000 }, signal: controller.signal });
  await last;
  controller.abort(b);
  const outcome = await running;
  expect([lines(outcome.error).toSorted(), vi.getTimerCount()]).toEqual([
    [...range(4).map((n) => `${n}: a`), ': b'],
    0,
  ]);
  expectStatuses(it, outcome, [...range(4).map(() => 'rejected'), 'cancelled']);
});

everywhere('no attempt starts until the latest Retry-After is over', async (it) => {
  const [start, both, times] = [Date.now(), gate(), []];
  const fn = async (n) => {
    if (times.push(Date.now() - start) > 2) return;
    await (n === 0 ? both : both.open());
    throw refusal(2 - n);
  };
  const options = { retry: { attempts: 2, delay: 1 }, ...it.byKey(() => 'host', { concurrency: 2 }) };
  const running = it.run(range(4), fn, hasKeys(it) ? options : { retry: options.retry, concurrency: 2 });
  await both;
  expect([(await finished(running)).error, times]).toEqual([undefined, [0, 0, 2000, 2000, 2000, 2000]]);
});

everywhere(
  "a key's tasks run in order, retries included, and block no other key",
  async (it) => {
    const [started, others, load] = [[], gate(), meter()];
    const fn = (n) =>
      load.run(async () => {
        if (n === 5) others.open();
        if (n < 4 && started.push(n) === 1) await others.then(() => raise(a));
      });
    const running = it.run(range(6), fn, { ...it.byKey((n) => n < 4), retry: { attempts: 2, delay: 10 } });
    await others;
    await tick(0);
    expect([(await finished(running)).error, started, load.peak]).toEqual([undefined, [0, 0, 1, 2, 3], 2]);
  },
  hasKeys,
);

everywhere(
  'failFast for a key skips the rest of it, and the others go on',
  async (it) => {
    const ended = [];
    const outcome = await it.run(range(6), (n) => (n === 3 ? idle().then(() => raise(a)) : n), {
      ...it.byKey((n) => n === 3 || n === 5, { failFast: true }),
      onProgress: (_, { status }) => ended.push(status),
    });
    const statuses = ['fulfilled', 'fulfilled', 'fulfilled', 'rejected', 'fulfilled', 'skipped'];
    expect([lines(outcome.error), ended.length]).toEqual([['3: a'], it.strict ? 5 : 6]);
    expectStatuses(it, outcome, statuses);
  },
  hasKeys,
);

everywhere(
  'a strict stream yields no value after a gap',
  async (it) => {
    for (const more of [{}, { retry: { attempts: 2, delay: 10 } }, it.byKey((n) => n % 2)]) {
      const [failed, load] = [gate(), meter()];
      const slow = () => new Promise((resolve) => setTimeout(resolve, 5));
      const fn = (n, task) =>
        load.run(async () => {
          if (n === 0) await failed.then(slow);
          if (n === 1) await slow().then(() => (failed.open(), raise(a)));
          return n < 3 ? n : await untilAborted(task);
        });
      const { values, error } = await finished(it.run(range(4), fn, more));
      expect([values, lines(error), load.now, it.openSources.size]).toEqual([[0], ['1: a'], 0, 0]);
    }
  },
  (it) => it.strict,
);

everywhere('refusals lower how many run, and successes raise it, up to the limit', async (it) => {
  const [load, refused, peaks] = [meter(), new Set(), []];
  const fn = (n) =>
    load.run(async () => {
      peaks.push(load.now);
      await sleep(10);
      if (n < 3 && !refused.has(n)) throw (refused.add(n), refusal('1'));
    });
  const options = { retry: { attempts: 2, delay: 1 }, ...it.byKey(() => 'host', { concurrency: 3 }) };
  const { error } = await finished(it.run(range(9), fn, hasKeys(it) ? options : { ...options, concurrency: 3 }));
  // After the pause one runs alone, and then two.
  expect([error, peaks.slice(0, 6), load.peak]).toEqual([undefined, [1, 2, 3, 1, 1, 2], 3]);
});

everywhere(
  "interval parts a key's calls, retries included, and limitsFor gives a key limits of its own",
  async (it) => {
    const [start, times] = [Date.now(), { slow: [], fast: [] }];
    const hostOf = (n) => (n < 3 ? 'slow' : 'fast');
    const fn = (n) => times[hostOf(n)].push(Date.now() - start) === 1 && n === 0 && raise(a);
    const limitsFor = (host) => (host === 'fast' ? { interval: 0, concurrency: 8 } : undefined);
    const options = { ...it.byKey(hostOf, { interval: 500, limitsFor }), retry: { attempts: 2, delay: 10 } };
    const { error } = await finished(it.run(range(8), fn, options));
    expect([error, times, Date.now() - start, vi.getTimerCount()]).toEqual([
      undefined,
      { slow: [0, 500, 1000, 1500], fast: [0, 0, 0, 0, 0] },
      1500,
      0,
    ]);
  },
  hasKeys,
);

everywhere('a pause does not hold a run open that has nothing left to start', async (it) => {
  const start = Date.now();
  const { error } = await finished(it.run([0], () => raise(refusal('2')), { retry: { attempts: 1 }, concurrency: 1 }));
  expect([lines(error), Date.now() - start, vi.getTimerCount()]).toEqual([['0: 429'], 0, 0]);
});
