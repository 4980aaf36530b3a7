import { addToContext, all, forEach, Group, mapSettled, mapStream } from 'merror';
import pLimit from 'p-limit';
import { describe, expect, test, vi } from 'vitest';
import {
  counting,
  fakeTimers,
  gate,
  idle,
  lines,
  never,
  raise,
  range,
  rejection,
  sleep,
  timeOf,
  warnings,
} from '../support/control.js';

const a = new Error('a');
const statusesOf = ({ results }) => results.map(({ status }) => status);

test('keys are compared as a Map does', async () => {
  const fn = vi.fn(never);
  void forEach([NaN, NaN, 1, '1', {}, {}, undefined, undefined], fn, { perKey: { key: (item) => item } });
  await idle();
  expect(fn.mock.calls.map(([, { index }]) => index)).toEqual([0, 2, 3, 4, 5, 6]);
});

test('a task that waits for its key is outside taskTimeout', async () => {
  fakeTimers();
  const wait = () => new Promise((resolve) => setTimeout(resolve, 90));
  const running = mapSettled(range(3), wait, { perKey: { key: () => 0 }, taskTimeout: 100 });
  await vi.runAllTimersAsync();
  expect((await running).error).toBeUndefined();
});

test('input that is sorted by key keeps every slot busy', async () => {
  fakeTimers();
  const start = Date.now();
  const wait = () => new Promise((resolve) => setTimeout(resolve, 10));
  const running = forEach(range(160), wait, { concurrency: 2, perKey: { key: (n) => Math.floor(n / 40) } });
  await vi.runAllTimersAsync();
  await running;
  expect(Date.now() - start).toBeLessThanOrEqual(820);
});

test.each([
  ['a report', () => addToContext(a), {}, ['fulfilled', 'skipped']],
  ['an ignored throw', () => raise(a), { ignore: a }, ['rejected', 'rejected']],
])('failFast goes by what is recorded: %s', async (_, fn, options, statuses) => {
  const perKey = { key: () => 0, failFast: true };
  expect(statusesOf(await mapSettled(range(2), fn, { perKey, ...options }))).toEqual(statuses);
});

test('a key that has failed stays so, however much later its next item comes', async () => {
  async function* slowly() {
    for (const key of 'xyx')
      yield await idle()
        .then(idle)
        .then(() => key);
  }
  const outcome = await mapSettled(slowly(), (key) => key === 'x' && raise(a), {
    perKey: { key: String, failFast: true },
  });
  expect(statusesOf(outcome)).toEqual(['rejected', 'fulfilled', 'skipped']);
});

test.each([
  [false, ['fulfilled', 'rejected', 'fulfilled']],
  [true, ['fulfilled', 'rejected', 'skipped']],
])('if key throws, that item fails (failFast: %s)', async (failFast, statuses) => {
  const perKey = { key: (n) => (n === 1 ? raise(a) : n) };
  const outcome = await mapSettled(range(3), String, { perKey, failFast, retry: { attempts: 2 } });
  expect([statusesOf(outcome), lines(outcome.error)]).toEqual([statuses, ['1: a']]);
});

test.each([
  ['forEach', (source, options) => forEach(source, never, options), 1025],
  ['mapStream', (source, options) => mapStream(source, never, options).next(), 1024],
  [
    'a producer',
    async (source, { concurrency }) => {
      const group = new Group({ concurrency, perKey: {} });
      for (;;) await group.ready().then(() => group.go(never, { key: source.next().done }));
    },
    1025,
  ],
])('%s reads ahead until 1,024 items wait', async (_, run, pulled) => {
  for (const concurrency of [4, pLimit(4)]) {
    const { state, source } = counting(false);
    void run(source, { concurrency, perKey: { key: () => 0 } });
    for (let before; before !== state.pulled; await idle()) before = state.pulled;
    expect(state.pulled).toBe(pulled);
  }
});

describe('when slots are scarce', () => {
  const keyed = (key) => ({ concurrency: 8, perKey: { key } });

  test.each([
    ['every ninth item has one key', (n) => (n % 9 ? n : 'hot'), 375],
    ['every fourth has', (n) => (n % 4 ? n : 'hot'), 750],
    ['three keys have a ninth each', (n) => (n % 3 ? n : `hot ${n % 9}`), 375],
    ['the input is sorted into 12 keys', (n) => Math.floor(n / 250), 375],
  ])('a batch takes at most 1.1 of the ideal if %s', async (_, key, rounds) => {
    expect(await timeOf(() => forEach(range(3000), () => sleep(10), keyed(key)))).toBeLessThanOrEqual(11 * rounds);
  });

  test('a quiet key starts early, however many tasks of four busy ones come before it', async () => {
    const [started, stop] = [[], new AbortController()];
    const fn = (key) => idle().then(() => started.push(key) === 12 && stop.abort());
    const items = [...range(20_000).map((n) => n % 4), 'quiet'];
    await mapSettled(items, fn, { concurrency: 4, perKey: { key: String }, signal: stop.signal });
    expect(started).toContain('quiet');
  });

  test('an array of distinct keys is read no further ahead than the slots need', async () => {
    const key = vi.fn(String);
    let ahead = 0;
    await forEach(range(3000), async (n) => void (ahead = Math.max(ahead, key.mock.calls.length - n)), keyed(key));
    expect(ahead).toBeLessThanOrEqual(10);
  });

  test("a key's tasks start in order, where it has several places", async () => {
    const started = [[], [], []];
    const fn = (n) => started[(n % 7) % 3].push(n) && sleep(1 + (n % 5));
    await timeOf(() =>
      forEach(range(200), fn, { concurrency: 3, perKey: { key: (n) => (n % 7) % 3, concurrency: 3 } }),
    );
    expect(started).toEqual(started.map((list) => list.toSorted((x, y) => x - y)));
  });
});

describe('interval', () => {
  async function callsOf(items, options, ms = 0) {
    const calls = [];
    let start;
    const fn = (item) => calls.push(`${item}@${Date.now() - start}`) && ms && sleep(ms);
    await timeOf(() => ((start = Date.now()), forEach(items, fn, options)));
    return calls.join(' ');
  }

  test('keeps the order of a key that has several places, and holds no slot', async () => {
    const perKey = { key: (item) => item[0], concurrency: 3, interval: 100 };
    expect(await callsOf(['a1', 'a2', 'a3', 'a4', 'b1'], { concurrency: 1, perKey }, 10)).toBe(
      'a1@0 b1@10 a2@100 a3@200 a4@300',
    );
  });

  test('is measured at the call, after the throttle', async () => {
    const throttle = ({ index }) => index === 0 && sleep(80);
    const perKey = { key: () => 0, concurrency: 2, interval: 100 };
    expect(await callsOf('ab', { throttle, perKey })).toBe('a@80 b@180');
  });

  test('outlasts a key that has nothing to do, after which limitsFor is asked again', async () => {
    async function* trickle() {
      for (const ms of [0, 10, 500]) yield await sleep(ms).then(() => 'x');
    }
    const limitsFor = vi.fn(() => ({ interval: 100 }));
    expect(await callsOf(trickle(), { perKey: { key: String, limitsFor } })).toBe('x@0 x@100 x@510');
    expect(limitsFor.mock.calls).toEqual([['x'], ['x']]);
  });

  test('is not waited out by the tasks of a key that has failed', async () => {
    const perKey = { key: () => 0, concurrency: 2, interval: 100, failFast: true };
    expect(await timeOf(() => mapSettled(range(3), () => sleep(10).then(() => raise(a)), { perKey }))).toBe(10);
  });
});

describe('limitsFor', () => {
  test.each([
    [() => raise(a), 'a'],
    [() => ({ concurrency: 0 }), 'limitsFor(key).concurrency must be a whole number from 1 up'],
    [() => ({ interval: NaN }), 'limitsFor(key).interval must be a number of milliseconds'],
    [() => ({ interval: Infinity }), 'limitsFor(key).interval must be finite'],
    [() => 8, 'limitsFor(key) must be an object such as { concurrency: 8 }'],
    [async () => ({}), 'limitsFor(key) must be the limits themselves'],
  ])('fails the items of a key for which it fails: %s', async (bad, message) => {
    const outcome = await mapSettled('xyx', String, {
      perKey: { key: String, limitsFor: (key) => (key === 'x' ? bad() : undefined) },
    });
    expect([statusesOf(outcome), outcome.error.first.message]).toEqual([
      ['rejected', 'fulfilled', 'rejected'],
      expect.stringContaining(message),
    ]);
  });

  test('is warned of a misspelled limit', async () => {
    const seen = warnings();
    await forEach('x', String, { perKey: { key: String, limitsFor: () => ({ intervall: 5 }) } });
    await idle();
    expect(seen.map(({ message }) => message)).toEqual([expect.stringContaining('Use interval')]);
  });
});

describe('in a group', () => {
  test.each([Infinity, 8])(
    'tryGo inside a task takes what a key has places for (concurrency: %d)',
    async (concurrency) => {
      const group = new Group({
        concurrency,
        perKey: { failFast: true, limitsFor: (key) => ({ concurrency: key.length }) },
      });
      group.go(() => raise(a), { key: 'z' });
      await idle();
      let taken;
      group.go(() => (taken = ['x', 'x', 'x', 'yy', 'yy', 'yy', 'z'].map((key) => group.tryGo(idle, { key }))));
      await group.settle();
      expect(taken).toEqual([true, false, false, true, true, false, false]);
    },
  );

  test('tryGo takes no task for a key within its interval', async () => {
    const group = new Group({ perKey: { concurrency: 8, interval: 1e6 } });
    let taken;
    group.go(() => (taken = range(2).map(() => group.tryGo(idle, { key: 'x' }))));
    await idle();
    expect([...taken, group.tryGo(idle, { key: 'x' })]).toEqual([true, false, false]);
    await group.wait();
  });

  test('a task with no key has no such limit, and tryGo takes none that would wait', async () => {
    const [group, first] = [new Group({ perKey: {} }), gate()];
    for (const key of ['x', 'x', undefined, undefined]) group.go(() => first, { key });
    expect([group.stats.running, ...['x', 'y'].map((key) => group.tryGo(() => first, { key }))]).toEqual([
      3,
      false,
      true,
    ]);
    first.open();
    await group.wait();
    expect(group.stats.succeeded).toBe(5);
  });

  test('tryGo takes no task for a key that Retry-After has paused', async () => {
    const group = new Group({ perKey: { concurrency: 2 }, retry: { attempts: 2 } });
    group.go(() => raise(Object.assign(new Error('429'), { headers: { 'retry-after': '20' } })), { key: 'x' });
    await idle();
    expect(['x', 'y'].map((key) => group.tryGo(String, { key }))).toEqual([false, true]);
    group.cancel();
    await group.settle();
  });

  test('a key function is refused, as is perKey in all', async () => {
    expect(() => new Group({ perKey: { key: String } })).toThrow('call go(fn, { key })');
    expect((await rejection(all([], { perKey: {} }))).message).toContain('use map or a Group');
  });
});

test('onProgress says rejected for an item that returned after its timeout', async () => {
  const ended = [];
  const fn = (_, { signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve));
  await mapSettled(['x'], fn, { taskTimeout: 1, onProgress: (_, result) => ended.push(result) });
  expect(ended).toEqual([
    { status: 'rejected', reason: expect.objectContaining({ name: 'TimeoutError' }), item: 'x', index: 0 },
  ]);
});

test("in all, onProgress has the task's key for a label", async () => {
  const ended = [];
  await all({ user: () => 7 }, { onProgress: (_, result) => ended.push(result) });
  expect(ended).toEqual([{ status: 'fulfilled', value: 7, label: 'user' }]);
});
