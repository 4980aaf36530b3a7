import {
  deserializeError,
  forEach,
  formatError,
  Group,
  mapSettled,
  mapStream,
  serializeError,
  summarizeError,
} from 'merror';
import pLimit from 'p-limit';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { seededRandom } from '../../bench/quota-servers.js';
import { QUOTA_LOADS, serverFor } from '../support/quota-loads.js';
import { script } from '../support/child.js';
import { fakeTimers, gate, idle, lines, meter, never, raise, range, sleep, timeOf } from '../support/control.js';
import { serve } from '../support/net.js';

const a = new Error('a');
const refusal = (headers?) => Object.assign(new Error('429'), { status: 429, headers });

describe('a bucket of 60 a minute, calls of 3 s and a limit of 50', () => {
  const [load] = QUOTA_LOADS;
  const options = { concurrency: 50, retry: { attempts: 3 } };

  async function stream(items, call) {
    for await (const _ of mapStream(items, call, options));
  }

  function group(items, call, more = {}) {
    const tasks = new Group({ ...options, ...more });
    for (const item of items) tasks.go(() => call(item));
    return tasks.wait();
  }

  test.each([
    ['a generator', (items, call) => forEach(items.values(), call, options)],
    ['a stream', stream],
    ['a group', group],
    ["a group's tasks that have no key", (items, call) => group(items, call, { perKey: {} })],
    ['a shared limiter', (items, call) => forEach(items, call, { ...options, concurrency: pLimit(50) })],
    [
      'a key',
      (items, call) => forEach(items, call, { retry: options.retry, perKey: { key: () => 0, concurrency: 50 } }),
    ],
  ])('few fail, in at most 1.3 of the least time, through %s', async (_, run) => {
    vi.spyOn(Math, 'random').mockImplementation(seededRandom(1));
    onTestFinished(() => void vi.restoreAllMocks());
    let failed = 0;
    const ms = await timeOf(() =>
      run(range(load.items), serverFor(load)).catch(({ errors }) => (failed = errors.length)),
    );
    expect([failed <= 12, ms <= 1.3 * load.leastMs], `${failed} failed in ${ms} ms`).toEqual([true, true]);
  });
});

test('a real server that takes 4 calls at once gets a batch that was told to make 24', async () => {
  const load = meter();
  const origin = await serve((_, response) =>
    load.now >= 4 ? response.writeHead(429).end() : load.run(() => sleep(20)).then(() => response.end()),
  );
  async function call() {
    const response = await fetch(origin);
    await response.arrayBuffer();
    if (!response.ok) throw new Error('refused', { cause: response });
  }
  const { remaining } = await mapSettled(range(200), call, { concurrency: 24, retry: { attempts: 3, delay: 20 } });
  expect(remaining.length).toBeLessThanOrEqual(20);
});

/** A group under fake timers whose first `refusals` calls have been refused, and whose other calls hang. */
async function refusedGroup(options, tasks, refusals, error = refusal()) {
  fakeTimers();
  const [group, started] = [
    new Group({ ...options, onError() {}, retry: { attempts: 2, delay: () => 0, ...options.retry } }),
    gate(),
  ];
  let calls = 0;
  for (const _ of range(tasks)) group.go(() => (calls++ < refusals ? started.then(() => raise(error)) : never()));
  started.open();
  await idle();
  await vi.advanceTimersByTimeAsync(1);
  onTestFinished(() => group.cancel());
  return group;
}

describe('the lowered limit', () => {
  test.each([
    ['the limit', { concurrency: 20 }],
    ['the number that run, where there is none', {}],
  ])('starts from %s, and rises by one every 10 s', async (_, options) => {
    const group = await refusedGroup(options, 20, 1);
    const running = [];
    for (const ms of [0, 39_998, 1])
      running.push(await vi.advanceTimersByTimeAsync(ms).then(() => group.stats.running));
    expect(running).toEqual([19, 19, 20]);
  });

  test('does not resize a shared limiter, and makes tryGo refuse', async () => {
    const concurrency = pLimit(20);
    const group = await refusedGroup({ concurrency, retry: { delay: () => 60_000 } }, 17, 1);
    expect([concurrency.concurrency, concurrency.activeCount, group.tryGo(never)]).toEqual([20, 16, false]);
  });

  test.each([
    ['a failure that is no refusal', {}, a],
    ['a refusal that when does not accept', { when: a }, refusal()],
  ])('does not come from %s', async (_, retry, error) => {
    const group = await refusedGroup({ concurrency: 20, retry }, 30, 1, error);
    expect(group.stats.running).toBe(20);
  });

  test("is one key's alone", async () => {
    const load = { busy: meter(), calm: meter() };
    const fn = (key) => load[key].run(() => sleep(10).then(() => key === 'busy' && raise(refusal())));
    const items = [...Array(4).fill('busy'), ...Array(40).fill('calm')];
    let lastCalm;
    const onProgress = (_, { item }) => item === 'calm' && (lastCalm = Date.now());
    const options = { perKey: { key: String, concurrency: 4 }, retry: { attempts: 3 }, onProgress };
    let start;
    await timeOf(() => ((start = Date.now()), mapSettled(items, fn, options)));
    expect(lastCalm - start).toBe(100);
  });

  test.each([2, Infinity])('lets a producer run for which a consumer waits (concurrency: %d)', async (concurrency) => {
    const produced = gate();
    const producer = vi.fn(produced.open).mockImplementationOnce(() => raise(refusal()));
    const tasks = [() => produced, producer];
    expect(await timeOf(() => forEach(tasks, (fn) => fn(), { concurrency, retry: { attempts: 2 } }))).toBe(10_000);
  });
});

describe('without Retry-After', () => {
  async function timesOf(items, concurrency, retry, refuses = (_call) => true) {
    const times = [];
    const fn = () => refuses(times.push(Date.now())) && raise(refusal());
    await timeOf(() => mapSettled(range(items), fn, { concurrency, retry }));
    return times.map((time) => time - times[0]);
  }

  test.each([
    [1, 100, [0, 100, 100]],
    [1, 5000, [0, 500, 5000]],
    [8, 5000, [0, 0, 5000]],
  ])('at a limit of %i and a wait of %i ms, calls come at %j', async (concurrency, ms, times) => {
    expect(await timesOf(2, concurrency, { attempts: 2, delay: () => ms }, (call) => call === 1)).toEqual(times);
  });

  test('slowing down ends after 8 tasks in a row have used up their attempts, until a success', async () => {
    const firstCalls = [];
    const fn = (n) => ((firstCalls[n] ??= Date.now()), n !== 20 && raise(refusal()));
    await timeOf(() => mapSettled(range(24), fn, { concurrency: 1, retry: { attempts: 2, delay: () => 100 } }));
    const gapBefore = (n) => firstCalls[n] - firstCalls[n - 1];
    expect([1, 7, 12, 13, 22, 23].map(gapBefore)).toEqual([100, 100, 0, 0, 600, 100]);
  });
});

test('a Retry-After past maxDelay is told in the tree and the summary, also across the wire', async () => {
  const { error } = await mapSettled([0], () => raise(refusal({ 'retry-after': '61' })), { retry: { attempts: 3 } });
  const note = 'not retried: its Retry-After of 61 s is over maxDelay';
  for (const each of [error, deserializeError(JSON.parse(JSON.stringify(serializeError(error))))]) {
    expect([formatError(each), summarizeError(each).kinds[0].note]).toEqual([
      `MultiError: 1 error\n└─ 0: Error: 429 (${note})`,
      note,
    ]);
  }
});

test("a group's tasks that have no key get the brake of a run without keys", async () => {
  const calls = [];
  for (const perKey of [undefined, {}]) {
    const [group, fn] = [
      new Group({ concurrency: 4, perKey, retry: { attempts: 2, delay: 1e6 } }),
      vi.fn(() => raise(a)),
    ];
    for (const _ of range(500)) group.go(fn);
    await idle();
    calls.push([fn.mock.calls.length, group.tryGo(never), perKey && group.tryGo(idle, { key: 'other' })]);
    group.cancel();
    await group.settle();
  }
  expect(calls).toEqual([
    [35, false, undefined],
    [35, false, true],
  ]);
});

describe('a process', () => {
  const REFUSE = `() => Promise.reject(Object.assign(new Error('429'), { headers: { 'retry-after': seconds } }))`;

  test.each([
    ['a pause', `new m.Group({ onError() {}, retry: { attempts: 1, maxDelay: 1e9 } }).go(${REFUSE})`],
    ['an interval', `new m.Group({ perKey: { interval: 1e6 } }).go(() => {}, { key: 1 })`],
  ])('is not kept alive by %s when nothing is left to start', async (_, code) => {
    expect(await script(`const seconds = 1000; ${code}`).exit).toMatchObject({ code: 0, stderr: '' });
  });

  test.each([
    ['a task that is added during it', 'group.go(() => console.log("ran"))'],
    ['one who waits for ready', 'await group.ready(); console.log("ran")'],
  ])('is kept alive through a pause by %s', async (_, code) => {
    const { stdout } = await script(`
      const [seconds, group] = [0.2, new m.Group({ onError() {}, retry: { attempts: 1 } })];
      group.go(${REFUSE});
      await new Promise(setImmediate);
      ${code}`).exit;
    expect(stdout).toBe('ran\n');
  });

  test('is kept alive through the pauses of a generator, and the intervals of many keys', async () => {
    const { stdout } = await script(`
      const seconds = 0.05;
      const { results } = await m.mapSettled([1, 2, 3].values(), ${REFUSE}, { concurrency: 1, retry: { attempts: 1 } });
      const perKey = { key: String, limitsFor: (key) => ({ interval: 30 * key }) };
      console.log(results.length, (await m.map([1, 3, 2, 3], String, { perKey })).length);`).exit;
    expect(stdout).toBe('3 4\n');
  });
});

test('onRetry is told the wait that Retry-After sets', async () => {
  const onRetry = vi.fn();
  let outcome;
  const run = () => mapSettled([0], () => raise(refusal({ 'retry-after': '3' })), { retry: { attempts: 2, onRetry } });
  await timeOf(async () => (outcome = await run()));
  expect([onRetry.mock.calls[0][0].delay, lines(outcome.error)]).toEqual([3000, ['0: 429']]);
});
