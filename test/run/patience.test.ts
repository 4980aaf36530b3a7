// How a batch fares against simulated servers, with `patience` and without, and what counts as a refusal.
import { forEach, Group, map, mapSettled, mapStream } from 'merror';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { fixedWindow, RunningServer, seededRandom, slidingWindow, tokenBucket } from '../../bench/quota-servers.js';
import {
  coded,
  fakeTimers,
  gate,
  idle,
  lines,
  never,
  raise,
  range,
  sleep,
  thrownBy,
  timeOf,
} from '../support/control.js';

const http = (status, headers?) => Object.assign(new Error(String(status)), { status, headers });
const pass = (ms) => vi.advanceTimersByTimeAsync(ms).then(idle);
const patience = 75_000;

async function drain(stream) {
  for await (const _ of stream);
}

const WAYS = {
  'an array': (items, call, retry) => forEach(items, call, { concurrency: 20, retry }),
  'a generator': (items, call, retry) =>
    forEach(
      (async function* () {
        yield* items;
      })(),
      call,
      { concurrency: 20, retry },
    ),
  'a stream': (items, call, retry) => drain(mapStream(items, call, { concurrency: 20, retry })),
  'a key': (items, call, retry) => forEach(items, call, { perKey: { key: () => 0, concurrency: 20 }, retry }),
  'no limit': (items, call, retry) => forEach(items, call, { retry }),
  async 'a group that awaits ready'(items, call, retry) {
    const group = new Group({ concurrency: 20, retry });
    for (const item of items) {
      await group.ready();
      group.go(() => call(item));
    }
    await group.wait();
  },
};

/** Sends items to a server under fake timers whose time starts at 0. */
async function send(server, retry, { way = WAYS['an array'], items = 200 } = {}) {
  const { random } = Math;
  Math.random = seededRandom(1);
  onTestFinished(() => void (Math.random = random));
  const running = new RunningServer({ callMs: 100, refusalMs: 20, ...server });
  vi.useRealTimers();
  const ms = await timeOf(
    () => {
      return way(range(items), running.call, { attempts: 4, ...retry }).catch(() => {});
    },
    { now: 0 },
  );
  return { ms, failed: items - running.served, refused: running.refused };
}

describe('with patience, a batch gets through', () => {
  test.each(Object.entries(WAYS))('a window of a minute with a bare 429, from %s', async (_, way) => {
    const { failed, ms } = await send({ gate: () => fixedWindow(50, 60_000) }, { patience }, { way });
    expect(failed).toBeLessThanOrEqual(2);
    expect(ms).toBeLessThanOrEqual(2 * 180_000);
  });

  test.each([
    ['a delay of 0', 0],
    ['a delay function', () => 10],
  ])('a window of 10 s, with %s', async (_, delay) => {
    expect((await send({ gate: () => slidingWindow(30, 10_000) }, { patience, delay })).failed).toBeLessThanOrEqual(2);
  });

  test.each([
    ['a bare 429', undefined],
    ['Retry-After', Math.ceil],
  ])('a bucket that lets in every other call, with %s', async (_, rounding) => {
    const { failed, ms } = await send(
      { gate: () => tokenBucket(31, 60_000, 31), callMs: 1000, rounding },
      { patience },
    );
    expect(failed).toBeLessThanOrEqual(4);
    expect(ms).toBeLessThanOrEqual(1.35 * 330_000);
  });

  test('a cap on calls at once, with few refusals', async () => {
    const gate = () => (_, inFlight) => (inFlight < 5 ? 0 : 100);
    const { failed, refused, ms } = await send({ gate }, { patience });
    expect([failed, refused <= 50, ms <= 1.35 * 4200]).toEqual([0, true, true]);
  });

  test('a window of a minute under fake timers that leave Date alone', async () => {
    fakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    let isOpen = false;
    setTimeout(() => (isOpen = true), 60_000);
    const call = () => isOpen || raise(http(429));
    const running = mapSettled(range(30), call, { concurrency: 5, retry: { attempts: 4, patience } });
    for (const _ of range(300)) await pass(1000);
    expect((await running).error).toBeUndefined();
  });
});

describe('patience', () => {
  test.each([300, 20, 10])('loses few healthy items to a quota where one in %i is always refused', async (oneIn) => {
    for (const callMs of [20, 100, 1000]) {
      function gate() {
        const quota = fixedWindow(100, 10_000);
        return (item, inFlight) => quota(item, inFlight) || Number(item % oneIn === 7);
      }
      const { failed } = await send({ gate, callMs }, { patience }, { items: 300 });
      expect(failed - 300 / oneIn).toBeLessThanOrEqual(6);
    }
  });

  test('waits out a Retry-After that is over maxDelay, and fails at once for one that is over both', async () => {
    const server = (ms) => ({ gate: () => () => Math.max(0, ms - Date.now()), rounding: Math.ceil });
    const within = await send(server(120_000), { patience: 150_000 });
    const over = await send(server(200_000), { patience: 150_000 });
    expect([within.failed, over.failed, over.refused, over.ms < 1000]).toEqual([0, 200, 200, true]);
  });

  test('ends that long after the first refusal, and then every task still has its attempts', async () => {
    const { failed, refused, ms } = await send({ gate: () => () => 1 }, { patience: 20_000 });
    expect([failed, refused, ms > 20_000, ms < 30_000]).toEqual([200, 800, true, true]);
  });

  test('gives no task more attempts, so a lone task needs enough of them to outlast the window', async () => {
    const server = { gate: () => () => Number(Date.now() < 60_000) };
    const few = await send(server, { patience }, { items: 1 });
    const enough = await send(server, { patience, attempts: 12 }, { items: 1 });
    expect([few.failed, few.refused, enough.failed]).toEqual([1, 4, 0]);
  });

  test('begins anew at each success', async () => {
    const { failed } = await send({ gate: () => fixedWindow(40, 15_000) }, { patience: 20_000 });
    expect(failed).toBe(0);
  });

  test('lets time raise the limit, for tasks that wait for each other', async () => {
    const produced = gate();
    const producer = vi.fn(produced.open).mockImplementationOnce(() => raise(http(429)));
    const run = () =>
      forEach([() => produced, producer], (fn) => fn(), { concurrency: 2, retry: { attempts: 2, patience } });
    expect(await timeOf(run)).toBe(10_000);
  });

  test('does not hold a cancel up, which marks the failures that wait', async () => {
    let error;
    const options = { concurrency: 2, timeout: 5000, retry: { attempts: 9, patience } };
    const ms = await timeOf(async () => ({ error } = await mapSettled(range(50), () => raise(http(429)), options)));
    const marks = new Set(error.entries.filter((entry) => entry.error.status).map((entry) => entry.retryCancelled));
    expect([ms, marks, vi.getTimerCount()]).toEqual([5000, new Set([true]), 0]);
  });

  test('is kept for a key whose tasks come one by one, and slows no other key', async () => {
    fakeTimers({ now: 0 });
    const group = new Group({ perKey: {}, retry: { attempts: 1, patience }, onError() {} });
    const times = { busy: [], calm: [] };
    for (const _ of range(12)) {
      group.go(() => times.busy.push(Date.now()) && raise(http(429)), { key: 'busy' });
      group.go(() => times.calm.push(Date.now()), { key: 'calm' });
      await pass(0);
      while (group.stats.queued > 0) await pass(100);
      await pass(2000);
    }
    const waits = times.busy.map((time, at) => time - times.calm[at]);
    expect([waits[1], waits.at(-1) > 1000]).toEqual([0, true]);
  });
});

describe.each([0, patience])('with a patience of %i, items that are always refused', (each) => {
  test.each([
    [25, {}],
    [10, {}],
    [5, {}],
    [5, { delay: 0 }],
  ])('take at most twice the time of none: one in %i, with %o', async (oneIn, retry) => {
    const without = await send({ gate: () => () => 0 }, {}, { items: 1000 });
    const gate = () => (item) => (item % oneIn === 3 ? 1 : 0);
    const { failed, refused, ms } = await send({ gate }, { patience: each, ...retry }, { items: 1000 });
    expect([failed, refused]).toEqual([1000 / oneIn, 4000 / oneIn]);
    expect(ms).toBeLessThanOrEqual(2 * without.ms);
  });

  test('do not keep a quota that comes later from slowing the batch down', async () => {
    function gate() {
      const quota = tokenBucket(20, 1000, 20);
      return (item, inFlight) => (item < 200 ? Number(item % 5 === 3) : quota(item, inFlight));
    }
    const { failed } = await send({ gate }, { patience: each }, { items: 600 });
    expect(failed).toBeLessThanOrEqual(40 + 40);
  });
});

describe('without patience', () => {
  test.each([
    ['a bare 429', undefined],
    ['a Retry-After that is rounded down to 0', Math.floor],
  ])('at most a tenth fail against a window of 8 calls a second with %s', async (_, rounding) => {
    // With no limit, every item spends an attempt before the first refusal is known.
    for (const [name, way] of Object.entries(WAYS)) {
      const server = { gate: () => fixedWindow(8, 1000), callMs: 20, refusalMs: 5, rounding };
      expect((await send(server, {}, { way })).failed).toBeLessThanOrEqual(name === 'no limit' ? 30 : 20);
    }
  });

  test.each([
    ['a delay', 2, 200, [100, 200]],
    ['a delay function, which is not asked about it', 2, (_, attempt) => [300][attempt - 1], [300, 300]],
    ['one attempt', 1, 200, [200, 200]],
  ])('a refused last attempt pauses a run that is down to one: %s', async (_, attempts, delay, [least, most]) => {
    const times = [];
    async function call(n) {
      times.push(Date.now());
      await sleep(n === 0 ? 1000 : 0);
      if (n === 0) throw http(429);
    }
    let error;
    const perKey = { key: () => 0 };
    await timeOf(async () => ({ error } = await mapSettled(range(2), call, { perKey, retry: { attempts, delay } })));
    const pause = times.at(-1) - times.at(-2) - 1000;
    expect([lines(error), pause >= least && pause <= most]).toEqual([['0: 429'], true]);
  });
});

describe.each([0, patience])('with a patience of %i, a lane that has been idle for a minute', (each) => {
  test.each([
    ['a group with no limit', {}, undefined],
    ['a key', { perKey: { concurrency: 50 } }, { key: 'x' }],
  ])('starts afresh in %s', async (_, options, details) => {
    fakeTimers();
    const group = new Group({ ...options, retry: { attempts: 2, patience: each } });
    onTestFinished(() => group.cancel());
    const refusedOnce = () => vi.fn().mockRejectedValueOnce(http(429));
    for (const _task of range(options.perKey ? 20 : 1)) group.go(refusedOnce(), details);
    await pass(3_600_000);
    for (const _task of range(30)) group.go(never, details);
    expect([group.stats.running, vi.getTimerCount()]).toEqual([30, 0]);
  });

  test('is forgotten, if it is that of a key', async () => {
    fakeTimers();
    const limitsFor = vi.fn();
    const group = new Group({ perKey: { limitsFor }, retry: { attempts: 1, patience: each }, onError() {} });
    const asked = [];
    for (const ms of [59_000, 62_000, 0]) {
      group.go(() => raise(http(429)), { key: 'x' });
      asked.push(limitsFor.mock.calls.length);
      await pass(0).then(() => pass(ms));
    }
    expect(asked).toEqual([1, 1, 2]);
  });
});

describe('slowDown', () => {
  /** How many tasks run after the first of 20 has failed once with `error`, and how many wait for a retry. */
  async function afterOneFailure(error, retry) {
    fakeTimers();
    const group = new Group({ concurrency: 20, retry: { attempts: 2, delay: 1e6, ...retry }, onError() {} });
    onTestFinished(() => group.cancel());
    group.go(() => raise(error));
    await idle();
    for (const _ of range(20)) group.go(never);
    return { running: group.stats.running, isRetried: group.stats.failed === 0, group };
  }
  const is503 = (error) => error.status === 503;

  test.each([
    ['is not needed for a 503 to be retried', http(503), {}, 20, true],
    ['makes a 503 a refusal', http(503), { slowDown: is503 }, 16, true],
    ['is retried whatever when says', http(503), { slowDown: is503, when: () => false }, 16, true],
    ['leaves a 429 a refusal', http(429), { slowDown: is503 }, 16, true],
    ['leaves other failures to when', http(500), { slowDown: is503, when: () => false }, 20, false],
    ['is not needed for AWS throttling', Object.assign(http(400), { name: 'ThrottlingException' }), {}, 16, true],
    ['of false makes nothing a refusal', http(429, { 'retry-after': '5' }), { slowDown: false }, 20, true],
  ])('%s', async (_, error, retry, running, isRetried) => {
    expect(await afterOneFailure(error, retry)).toMatchObject({ running, isRetried });
  });

  test("and when can each match a part of a nested run's errors", async () => {
    const both = await map([http(503), coded('reset', 'ECONNRESET')], raise).catch((error) => error);
    expect(await afterOneFailure(both, { slowDown: is503, when: { code: 'ECONNRESET' } })).toMatchObject({
      running: 16,
    });
    expect(await afterOneFailure(both, { slowDown: is503, when: { code: 'OTHER' } })).toMatchObject({
      isRetried: false,
    });
  });

  test('of false lets a task wait out its own Retry-After', async () => {
    const fn = vi.fn().mockRejectedValueOnce(http(429, { 'retry-after': '5' }));
    expect(await timeOf(() => forEach([0], fn, { retry: { attempts: 2, slowDown: false } }))).toBe(5000);
  });

  test('that throws loses nothing', async () => {
    const retry = { attempts: 1, slowDown: () => raise(new Error('oops')) };
    const { error } = await mapSettled([0], () => raise(http(503)), { retry });
    expect(lines(error)).toEqual(['0: 503', 'slowDown callback: oops']);
  });
});

test.each([
  ['patience', -1],
  ['patience', NaN],
  ['patience', '75s'],
  ['patience', null],
  ['slowDown', true],
  ['slowDown', 503],
  ['slowDown', { status: 503 }],
])('a bad %s is refused by name: %j', (name, value) => {
  expect(thrownBy(() => new Group({ retry: { attempts: 2, [name]: value } }))).toMatchObject({
    code: 'MERROR_INVALID_ARGUMENT',
    message: expect.stringContaining(`retry.${name} must be`),
  });
});
