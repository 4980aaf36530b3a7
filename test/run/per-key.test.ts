import { addToContext, all, forEach, Group, mapSettled, mapStream } from 'merror';
import pLimit from 'p-limit';
import { describe, expect, test, vi } from 'vitest';
import { collecting } from '../support/child.js';
import { counting, fakeTimers, gate, idle, lines, never, raise, range, rejection } from '../support/control.js';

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

test.each(['n % 1e6', '0'])('a million generated items with the key %s need flat memory', async (key) => {
  const { stdout } = await collecting(`
    const before = await collect();
    function* numbers() { for (let n = 1; ; n++) yield n; }
    const options = { concurrency: 16, perKey: { key: (n) => ${key} }, retry: { attempts: 2 } };
    await m.forEach(numbers(), async (n) => n === 1e6 && process.exit(console.log((gc(), process.memoryUsage().heapUsed / 2 ** 20) - before)), options);`);
  expect(Number.parseFloat(stdout)).toBeLessThan(3);
});

describe('in a group', () => {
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
