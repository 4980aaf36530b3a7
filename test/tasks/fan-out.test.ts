import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter, on } from 'node:events';
import { PassThrough } from 'node:stream';
import { addToContext, all, allSettled, Builder, currentSignal, forEach, map, mapSettled } from 'merror';
import pLimit from 'p-limit';
import { describe, expect, test, vi } from 'vitest';
import {
  counting,
  gate,
  idle,
  lines,
  never,
  raise,
  range,
  rejection,
  uncollected,
  untilAborted,
} from '../support/control.js';

const [a, c] = ['a', 'c'].map((message) => new Error(message));

test('of a, b and c, first c fails and then a', async () => {
  const gates = { a: gate(), b: gate(), c: gate() };
  const running = mapSettled(['a', 'b', 'c'], (key) => gates[key], { itemLabel: (key) => key.toUpperCase() });
  gates.c.fail(c);
  await idle();
  gates.a.fail(a);
  gates.b.open('value');
  const { results, error } = await running;
  expect(results).toStrictEqual([
    { status: 'rejected', reason: a, item: 'a' },
    { status: 'fulfilled', value: 'value', item: 'b' },
    { status: 'rejected', reason: c, item: 'c' },
  ]);
  expect(error.entries).toStrictEqual([
    { error: a, path: ['A'], index: 0 },
    { error: c, path: ['C'], index: 2 },
  ]);
  expect(Object.isFrozen(error)).toBe(true);
});

test.each([
  ['an array', () => ['x', 'y', 'z']],
  ['a set', () => new Set('xyz')],
  [
    'an async generator',
    async function* () {
      yield* 'xyz';
    },
  ],
  ['a web stream', () => ReadableStream.from('xyz'.split(''))],
])('map over %s keeps the order, and the context of its caller', async (_, source) => {
  const storage = new AsyncLocalStorage<string>();
  const concurrency = pLimit(2);
  const fn = async (item, { index }) => (index === 0 && (await idle()), `${item}${index}${storage.getStore()}`);
  const results = await Promise.all(
    ['!', '?'].map((mark) => storage.run(mark, () => map(source(), fn, { concurrency }))),
  );
  expect(results).toEqual([
    ['x0!', 'y1!', 'z2!'],
    ['x0?', 'y1?', 'z2?'],
  ]);
});

test('a fan-out over no items succeeds', async () => {
  expect([await map([], raise), await forEach(new Set(), raise), await all({}), await all([])]).toEqual([
    [],
    undefined,
    {},
    [],
  ]);
});

test('an array is taken as it was at the call', async () => {
  const buffer = [1, 2, 3];
  const running = map(buffer, (n) => n, { concurrency: 1 });
  buffer.length = 0;
  expect(await running).toEqual([1, 2, 3]);
});

test('a task that only reports keeps its value, and map still rejects', async () => {
  const fn = () => addToContext(a, { label: 'lesser' }) && 'value';
  expect((await mapSettled([1], fn)).results[0].value).toBe('value');
  expect(lines(await rejection(map([1], fn)))).toEqual(['0/lesser: a']);
});

test('the index is that of the outermost fan-out', async () => {
  const { error } = await mapSettled([0, 1], (n) => n && map([0, 0, 1], (inner) => inner && raise(a), { label: 'in' }));
  expect(error.entries).toEqual([{ error: a, path: [1, 'in', 2], index: 1 }]);
});

test('100,000 failures with maxErrors: 100', async () => {
  const error = await rejection(forEach(range(100_000), () => raise(a), { maxErrors: 100, concurrency: 16 }));
  expect([error.errors.length, error.dropped, error.message.length < 200]).toEqual([100, 99_900, true]);
});

describe('itemLabel', () => {
  test('is called once, and only for items that report', async () => {
    const itemLabel = vi.fn(() => 'label');
    const tasks = [() => {}, () => addToContext(a) && raise(a.message), () => raise(c)];
    await mapSettled(tasks, (fn) => fn(), { itemLabel, ignore: c });
    expect(itemLabel.mock.calls).toEqual([[tasks[1], 1]]);
  });

  test('that throws loses nothing', async () => {
    const { error } = await mapSettled([1, 2], () => raise(a), { itemLabel: () => raise(c) });
    expect(lines(error)).toEqual(['0: a', '1: a', 'itemLabel callback: c']);
  });
});

describe('no holes', () => {
  test('an ignored throw gives undefined', async () => {
    expect(await map([1, 2], (n) => (n === 2 ? raise(a) : n), { ignore: a })).toStrictEqual([1, undefined]);
  });

  test('an ignored abort still rejects map, and only ends forEach', async () => {
    expect(await rejection(map([1], (n) => n, { signal: AbortSignal.abort(a), ignore: a }))).toBe(a);
    expect(await forEach([1], (n) => n, { signal: AbortSignal.abort(a), ignore: a })).toBeUndefined();
  });
});

describe('the source', () => {
  test.each([false, true])('is pulled as slots free up, and closed before the end (async: %s)', async (async) => {
    const { state, source } = counting(async);
    const gates = [gate(), gate()];
    const running = mapSettled(source, (n, task) => gates[n] ?? untilAborted(task), { concurrency: 2, failFast: true });
    await idle();
    expect(state.pulled).toBe(2);
    gates[0].open();
    await idle();
    gates[1].fail(a);
    expect((await running).results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'cancelled']);
    expect(state).toEqual({ pulled: 3, closed: true });
  });

  describe('is closed while it waits', () => {
    async function abortWhileWaiting(source) {
      const lost = uncollected();
      const controller = new AbortController();
      const running = rejection(forEach(source, () => {}, { signal: controller.signal }));
      await idle();
      controller.abort(a);
      expect(await running).toBe(a);
      await idle();
      expect(lost).toEqual([]);
    }

    test('an event iterator', async () => {
      const emitter = new EventEmitter();
      await abortWhileWaiting(on(emitter, 'item'));
      expect(emitter.listenerCount('item')).toBe(0);
    });

    test('a Node stream', async () => {
      const stream = new PassThrough();
      await abortWhileWaiting(stream);
      expect(stream.destroyed).toBe(true);
    });

    test('a web stream', async () => {
      const cancel = vi.fn();
      const stream = new ReadableStream({ cancel });
      await abortWhileWaiting(stream);
      expect([cancel.mock.calls.length, stream.locked]).toEqual([1, false]);
    });

    test('a generator that uses currentSignal', async () => {
      let closed = false;
      await abortWhileWaiting(
        (async function* () {
          yield await untilAborted({ signal: currentSignal() }).finally(() => (closed = true));
        })(),
      );
      expect(closed).toBe(true);
    });

    test('a generator that is stuck does not hold the end up, and its late failure is kept', async () => {
      const stuck = gate();
      const outer = new Builder();
      await outer.run(() =>
        abortWhileWaiting(
          (async function* () {
            yield await stuck;
          })(),
        ),
      );
      stuck.fail(c);
      await idle();
      expect(outer.build().errors).toEqual([c]);
    });
  });

  test.each([
    [
      'sync',
      function* () {
        yield 1;
        addToContext('bad line');
        throw c;
      },
    ],
    [
      'async',
      async function* () {
        yield 1;
        addToContext('bad line');
        throw c;
      },
    ],
  ])('that throws is recorded, and running tasks finish (%s)', async (_, source) => {
    const { results, error } = await mapSettled(source(), (_item, { signal }) => idle().then(() => signal.aborted));
    expect([results[0].value, lines(error)]).toEqual([false, [': bad line', ': c']]);
  });

  test.each([Symbol.iterator, Symbol.asyncIterator])('that throws as it closes is recorded (%s)', async (key) => {
    const source = { [key]: () => ({ next: () => ({ value: 1 }), return: () => raise(c) }) };
    expect((await mapSettled(source, () => raise(a), { failFast: true, concurrency: 1 })).error.errors).toEqual([a, c]);
  });

  test('that is a stream, and fails before there is a slot to pull it, is recorded', async () => {
    const concurrency = pLimit(1);
    const holder = gate();
    void concurrency(() => holder);
    const stream = new PassThrough();
    const running = mapSettled(stream, () => {}, { concurrency });
    stream.destroy(a);
    await idle();
    holder.open();
    expect((await running).error.errors).toEqual([a]);
  });

  test('that hangs as it closes is abandoned after grace', async () => {
    const source = { [Symbol.asyncIterator]: () => ({ next: async () => ({ value: 1 }), return: never }) };
    const { error } = await mapSettled(source, () => raise(a), { failFast: true, concurrency: 1, grace: 1 });
    expect(error.errors.map((each) => each.code)).toEqual([undefined, 'MERROR_ABANDONED']);
  });
});

describe('all and allSettled', () => {
  test('keep the shape', async () => {
    expect(await all({ x: () => 1, y: async ({ signal }) => signal.aborted })).toEqual({ x: 1, y: false });
    expect(await all([() => 1, async () => 'two'])).toEqual([1, 'two']);
    expect(Object.entries(await all({ ['__proto__']: () => 1 }))).toEqual([['__proto__', 1]]);
  });

  test('label by key', async () => {
    const tasks = { x: () => raise(a), y: untilAborted, z: () => 3 };
    const { results, error } = await allSettled(tasks, { failFast: true, concurrency: 2 });
    expect(results).toStrictEqual({
      x: { status: 'rejected', reason: a },
      y: { status: 'cancelled' },
      z: { status: 'skipped' },
    });
    expect([lines(error), lines(await rejection(all([() => 1, () => raise(a)])))]).toEqual([['x: a'], ['1: a']]);
  });
});

test.each([
  [(fn) => map(5, fn), 'items must be an iterable or an async iterable, but got 5'],
  [(fn) => map(Promise.resolve([]), fn), 'but got a promise'],
  [() => forEach([1]), 'fn must be a function'],
  [(fn) => mapSettled([1], fn, 4), 'options must be an object, but got 4'],
  [(fn) => map([1], fn, { itemLabel: 'id' }), 'itemLabel must be a function'],
  [(fn) => all({ x: fn, y: Promise.resolve() }), 'tasks["y"] must be a function (pass'],
  [(fn) => allSettled(new Map([['x', fn]])), 'tasks must be a record or an array of functions'],
])('misuse rejects before any task runs: %s', async (call, message) => {
  const fn = vi.fn();
  expect(await rejection(call(fn))).toMatchObject({
    code: 'MERROR_INVALID_ARGUMENT',
    message: expect.stringContaining(message),
  });
  expect(fn).not.toHaveBeenCalled();
});

describe.each([
  ['an array', (items) => items],
  ['a set', (items) => new Set(items)],
])('promises as the items of %s', (_, source) => {
  test('may reject before their turn, and are passed as they are', async () => {
    const items = [idle(), Promise.reject(a)];
    const fn = vi.fn((item) => item);
    const { error } = await mapSettled(source(items), fn, { concurrency: 1 });
    expect([error.entries, fn.mock.calls[1][0] === items[1]]).toEqual([[{ error: a, path: [1], index: 1 }], true]);
  });

  test('that are skipped report late, unless they only echo', async () => {
    const [outer, controller, late] = [new Builder(), new AbortController(), gate()];
    const items = [untilAborted(controller), Promise.reject(a), late, untilAborted(controller)];
    const options = { concurrency: 1, signal: controller.signal, label: 'm' };
    const running = outer.run(() => rejection(map(source(items), (item) => item, options)));
    await idle();
    controller.abort('stop');
    expect(await running).toBe('stop');
    late.fail(c);
    await idle();
    expect(lines(outer.build())).toEqual(['m/1: a', 'm/2: c']);
  });
});

describe('with no limit', () => {
  test('a small array starts within the call', async () => {
    const fn = vi.fn();
    const running = map(range(256), fn);
    expect(fn).toHaveBeenCalledTimes(256);
    await running;
  });

  test.each([range(5000), new Set(range(5000))].map((items) => ({ items })))(
    'tasks that wait for the last all start',
    async ({ items }) => {
      const last = gate();
      expect(await map(items, (n) => (n === 4999 && last.open(1), last))).toHaveLength(5000);
    },
  );
});

test.each([
  ['an array', () => range(600)],
  ['a generator', () => range(600).values()],
  [
    'an async generator',
    async function* () {
      yield* range(600);
    },
  ],
])("over %s, no task's scope leaks into a callback or the caller", async (_, source) => {
  const seen = new Set();
  const look = () => void seen.add(currentSignal());
  for (const concurrency of [3, Infinity, pLimit(2)]) {
    const fn = async (n, { signal }) =>
      (signal !== (await Promise.resolve().then(currentSignal)) || n % 7 === 0) && raise(a);
    const running = mapSettled(source(), fn, { concurrency, onError: look, itemLabel: look });
    look();
    expect((await running).error.errors).toHaveLength(86);
    look();
  }
  expect([...seen]).toEqual([undefined]);
});

test("a fan-out leaves its caller's scope as it was", async () => {
  const builder = new Builder();
  await builder.run(() => {
    const running = [map([1, 2], idle), forEach(new Set([1]), idle), map([], idle)];
    expect([currentSignal(), addToContext(a)]).toEqual([undefined, true]);
    return Promise.all(running);
  });
  expect([builder.size, currentSignal()]).toEqual([1, undefined]);
});

test('any source but an array is first pulled after the call has returned', async () => {
  const items = new Set([1]);
  const running = map(items, (n) => n + offset);
  const offset = 10;
  items.add(2);
  expect(await running).toEqual([11, 12]);
});
