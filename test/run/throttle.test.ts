import { AsyncLocalStorage } from 'node:async_hooks';
import { Builder, currentSignal, forEach, Group, map, mapSettled, mapStream } from 'merror';
import pLimit from 'p-limit';
import pThrottle from 'p-throttle';
import { expect, test, vi } from 'vitest';
import { fakeTimers, gate, idle, lines, never, raise, range, untilAborted } from '../support/control.js';

const a = new Error('a');

function everyHundredMs() {
  fakeTimers();
  return pThrottle({ limit: 1, interval: 100 })(() => {});
}

test('the second of 20 fails under failFast, and no third is called', async () => {
  const fn = vi.fn((n) => n === 1 && raise(a));
  const running = mapSettled(range(20), fn, { concurrency: 8, throttle: everyHundredMs(), failFast: true });
  await vi.advanceTimersByTimeAsync(100);
  const { results } = await running;
  await vi.runAllTimersAsync();
  expect([fn.mock.calls.length, results.filter(({ status }) => status === 'skipped').length]).toEqual([2, 18]);
});

test('two batches share one throttle, whose wait is outside taskTimeout', async () => {
  const options = { concurrency: 8, throttle: everyHundredMs(), taskTimeout: 50 };
  const start = Date.now();
  const batches = Promise.all(range(2).map(() => map(range(10), () => Date.now() - start, options)));
  await vi.runAllTimersAsync();
  expect((await batches).flat().toSorted((x, y) => x - y)).toEqual(range(20).map((n) => 100 * n));
});

test.each([2, pLimit(2)])(
  'it is asked once there is a slot, one call at a time, in order and in context',
  async (concurrency) => {
    const [storage, turns, ends, asked] = [new AsyncLocalStorage<number>(), range(3).map(() => gate()), gate(), []];
    const throttle = ({ signal }) => (
      asked.push([storage.getStore(), signal === currentSignal()]), turns[storage.getStore()]
    );
    const group = new Group({ concurrency, throttle });
    for (const id of range(3)) storage.run(id, () => group.go(() => storage.getStore() === id && ends));
    const after = (step) => idle().then(() => [asked.length, group.stats.queued, step]);
    expect(await after(undefined)).toEqual([1, 3, undefined]);
    expect(await after(turns[0].open())).toEqual([2, 2, undefined]);
    expect(await after(turns[1].open())).toEqual([2, 1, undefined]);
    expect(await after(ends.open())).toEqual([3, 1, undefined]);
    turns[2].open();
    await group.wait();
    expect(asked).toEqual(range(3).map((id) => [id, true]));
  },
);

test.each([
  ['hangs', never, []],
  ['echoes', untilAborted, []],
  ['fails later', (task) => untilAborted(task).catch(() => idle().then(() => raise(a))), ['x: a']],
])('a cancel ends the wait at once, for a throttle that %s', async (_, throttle, late) => {
  const [outer, concurrency, fn] = [new Builder(), pLimit(1), vi.fn()];
  const group = outer.run(() => new Group({ concurrency, throttle }));
  group.go(fn, { label: 'x' });
  group.cancel();
  expect([await group.settle(), group.stats.skipped, concurrency.activeCount]).toEqual([undefined, 1, 0]);
  await idle().then(idle);
  expect([fn.mock.calls, lines(outer.build())]).toEqual([[], late]);
});

test('a throw fails that task without calling it', async () => {
  const fn = vi.fn();
  const { results, error } = await mapSettled(range(3), fn, { throttle: ({ index }) => index === 1 && raise(a) });
  expect([results.map(({ status }) => status), lines(error), fn.mock.calls.map(([n]) => n)]).toEqual([
    ['fulfilled', 'rejected', 'fulfilled'],
    ['1: a'],
    [0, 2],
  ]);
});

test.each([
  ['forEach', (source, options) => forEach(source, () => {}, options)],
  ['mapStream', (source, options) => mapStream(source, () => {}, options).next()],
  [
    'a producer',
    async (source, options) => {
      const group = new Group(options);
      while (!group.signal.aborted) await group.ready().then(() => group.go(() => {}, { label: source.next().value }));
      await group.wait();
    },
  ],
])('with no limit, it holds back the source of %s', async (_, run) => {
  const [source, controller] = [Array(1000).keys(), new AbortController()];
  const running = run(source, { throttle: never, signal: controller.signal });
  await idle();
  expect(source.next().value).toBe(1);
  controller.abort('stop');
  await expect(running).rejects.toBe('stop');
});

test('ready wakes one producer for each answer, however many slots are free', async () => {
  const group = new Group({ throttle: never });
  const woken = vi.fn(() => group.go(() => {}));
  for (const _ of range(5)) void group.ready().then(woken);
  await idle();
  expect(woken).toHaveBeenCalledOnce();
  group.cancel();
});

test('a promise that a generator yields may reject while its task waits', async () => {
  function* started() {
    yield Promise.reject(a);
  }
  expect(lines((await mapSettled(started(), (item) => item, { throttle: idle })).error)).toEqual(['0: a']);
});

test('its own AbortError is no echo of a cancel that comes just after', async () => {
  const own = new DOMException('quota', 'AbortError');
  const throttle = vi.fn(() => group.cancel()).mockImplementationOnce(({ signal }) => raise(signal && own));
  const group = new Group({ throttle });
  group.go(never);
  group.go(never);
  expect((await group.settle()).errors).toEqual([own]);
});
