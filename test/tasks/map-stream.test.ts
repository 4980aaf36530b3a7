import { AsyncLocalStorage } from 'node:async_hooks';
import { PassThrough, Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import {
  addToContext,
  Builder,
  currentSignal,
  map,
  mapSettled,
  mapStream,
  MultiError,
  forEach,
  Group,
  withGroup,
} from 'merror';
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
  thrownBy,
  uncollected,
  untilAborted,
} from '../support/control.js';

const [a, b] = ['a', 'b'].map((message) => new Error(message));

/** The values of a stream, and what it threw after them. */
async function readAll(stream) {
  const values = [];
  try {
    for await (const value of stream) values.push(value);
    return { values };
  } catch (error) {
    return { values, error };
  }
}

const KINDS = ['a generator', 'an async generator'];

test.each([
  [undefined, [200, 10, 20]],
  [false, [10, 20, 200]],
])('with ordered: %s, tasks of 200, 10 and 20 ms give %j', async (ordered, values) => {
  fakeTimers();
  const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms, ms));
  const reading = readAll(mapStream([200, 10, 20], wait, { concurrency: 2, ordered }));
  await vi.advanceTimersByTimeAsync(200);
  expect(await reading).toEqual({ values });
});

test.each([true, false])(
  'every other item fails: the good values come, and then one error (ordered: %s)',
  async (ordered) => {
    const { values, error } = await readAll(
      mapStream(range(10), (n) => (n % 2 ? raise(a) : n), { buffer: 1, ordered }),
    );
    expect([values, lines(error), Object.isFrozen(error)]).toEqual([
      [0, 2, 4, 6, 8],
      [1, 3, 5, 7, 9].map((n) => `${n}: a`),
      false,
    ]);
  },
);

test('failures behind a slow item never use up the buffer', async () => {
  const first = gate();
  const fn = (n) => (n === 0 ? first : n === 999 ? first.open('slow') : raise(a));
  const { values, error } = await readAll(mapStream(range(1000), fn, { concurrency: 2, buffer: 2 }));
  expect([values, error.errors.length]).toEqual([['slow', undefined], 998]);
});

test('nothing starts before the first next, not even the clock', async () => {
  fakeTimers();
  const { state, source } = counting(false);
  const stream = mapStream(source, String, { timeout: 10 });
  await vi.advanceTimersByTimeAsync(100);
  expect([state.pulled, await stream.next(), await stream.return()]).toEqual([
    0,
    { done: false, value: '0' },
    { done: true },
  ]);
});

describe.each(KINDS)('over %s', (kind) => {
  test.each([
    [{ concurrency: 2 }, 4],
    [{ concurrency: pLimit(3) }, 6],
    [{ buffer: 5, ordered: false }, 5],
    [{}, 1024],
  ])('a slow reader with %o is at most %i items behind', async (options, buffer) => {
    const { state, source } = counting(kind === 'an async generator');
    let [received, most] = [0, 0];
    for await (const _ of mapStream(source, () => (most = Math.max(most, state.pulled - received)), options)) {
      if (++received === 10) break;
      do await idle();
      while (state.pulled - received < buffer);
    }
    expect([most, state.closed]).toEqual([buffer, true]);
  });
});

describe('leaving the loop', () => {
  /** The first item gives a value, the second fails if asked to, and the others take time to stop. */
  function stream(fails, options = {}) {
    const { state, source } = counting(true);
    const counts = Object.assign(state, { running: 0 });
    async function fn(n, task) {
      if (n < 2) return n === 1 && fails ? raise(a) : idle();
      counts.running++;
      return await untilAborted(task).finally(() => idle().then(() => counts.running--));
    }
    return { counts, values: mapStream(source, fn, { concurrency: 4, label: 's', ...options }) };
  }
  const loop = async (values, body = (): unknown => 0) => {
    for await (const _ of values) return await body();
  };

  test('by break stops the tasks and closes the source', async () => {
    const { counts, values } = stream(false);
    await loop(values);
    expect([counts, await values.next()]).toMatchObject([{ running: 0, closed: true }, { done: true }]);
  });

  test('by break throws a recorded failure, and only throws it', async () => {
    const lost = uncollected();
    const error = await rejection(loop(stream(true).values));
    expect([lines(error), error instanceof MultiError, structuredClone(error).message]).toEqual([
      ['1: a'],
      true,
      's: 1 error: 1: a',
    ]);
    await idle();
    expect(lost).toEqual([]);
  });

  test('by break in a task gives the failure to its run, once', async () => {
    const lost = uncollected();
    const { error } = await mapSettled([1], () => loop(stream(true).values));
    await idle();
    expect([lines(error), lost]).toEqual([['0/s/1: a'], []]);
  });

  test.each([
    ['throws', () => raise(b), ['0: b', '0/s/1: a']],
    ['is cancelled while it sleeps', (stop, task) => (stop.abort('stop'), untilAborted(task)), ['0/s/1: a', ': stop']],
  ])('in a task whose loop %s gives the failure to its run, once', async (_, body, expected) => {
    const [lost, stop, { counts, values }] = [uncollected(), new AbortController(), stream(true)];
    const task = (_item, handle) => loop(values, () => body(stop, handle)).finally(() => idle().then(idle));
    const { error } = await mapSettled([1], task, { signal: stop.signal });
    expect([lines(error), lost, counts]).toMatchObject([expected, [], { running: 0, closed: true }]);
  });

  test.each([
    ['wraps it', (error) => raise(new Error('wrapped', { cause: error })), {}, ['0: wrapped']],
    ['wraps it twice', (error) => raise(new AggregateError([new Error('', { cause: error })], 'all')), {}, ['0: all']],
    ['has read it', (error) => raise(error.errors.length === 1 && b), {}, ['0: b']],
    ['has left it to onError', () => raise(b), { onError() {} }, ['0: b']],
  ])('by break, in a task that %s, records it no second time', async (_, handle, options, expected) => {
    const task = () => loop(stream(true, options).values).finally(idle).catch(handle);
    for (const outer of [{}, { onError() {} }]) {
      expect(lines((await mapSettled([1], task, outer)).error)).toEqual(expected);
    }
  });

  test("after the caller's abort throws nothing", async () => {
    const controller = new AbortController();
    await expect(
      loop(stream(false, { signal: controller.signal }).values, () => controller.abort()),
    ).resolves.toBeUndefined();
  });

  test('works while a next is waiting', async () => {
    const source = new PassThrough();
    const values = mapStream(source, String);
    expect([await Promise.all([values.next(), values.return(), values.return()]), source.destroyed]).toEqual([
      range(3).map(() => ({ done: true })),
      true,
    ]);
  });

  test('by a failed sink of a pipeline reports to the context', async () => {
    const builder = new Builder();
    const { counts, values } = builder.run(() => stream(true));
    const readable = Readable.from(values);
    const sink = new Writable({ objectMode: true, write: (_value, _, done) => done(b) });
    const closed = new Promise((resolve) => readable.once('close', resolve));
    expect(await rejection(pipeline(readable, sink))).toBe(b);
    await closed;
    expect([lines(builder.build()), counts.running]).toEqual([['s/1: a'], 0]);
  });
});

test.each([{}, { ignore: b }])('an abort ends it after the values that it has, with %o', async (options) => {
  const controller = new AbortController();
  const fn = (n, task) => (n === 1 ? untilAborted(task) : n === 3 ? controller.abort(b) : n);
  const result = await readAll(mapStream(range(10), fn, { ...options, concurrency: 4, signal: controller.signal }));
  expect(result).toEqual({ values: [0, 2, undefined], error: b });
});

test('calls of next that overlap are answered in order', async () => {
  const stream = mapStream([1, 2, 3], (n) => (n === 3 ? raise(a) : n), { buffer: 1 });
  const steps = await Promise.allSettled(range(4).map(() => stream.next()));
  expect(steps.map((step) => step.value ?? lines(step.reason))).toEqual([
    { done: false, value: 1 },
    { done: false, value: 2 },
    ['2: a'],
    { done: true },
  ]);
});

test('a mapStream can be a step of a pipeline', async () => {
  const written = [];
  const sink = new Writable({ objectMode: true, write: (value, _, done) => (written.push(value), done()) });
  const step = (source) => mapStream(source, (n) => (n === 2 ? raise(a) : n), { concurrency: 2 });
  expect([lines(await rejection(pipeline(Readable.from(range(5)), step, sink))), written]).toEqual([
    ['2: a'],
    [0, 1, 3, 4],
  ]);
});

test('streams in a task share its limiter, with each other and with the reader', async () => {
  const options = { concurrency: pLimit(1) };
  async function task() {
    const values = [];
    const doubled = mapStream(range(5), (n) => 2 * n, options);
    for await (const n of mapStream(doubled, (each) => each + 1, options))
      values.push(...(await map([n], String, options)));
    return values.join('');
  }
  expect(await map([1, 2], task, options)).toEqual(['13579', '13579']);
});

test("tasks run in the call's context, and the reader in its own", async () => {
  const [storage, reader, seen] = [new AsyncLocalStorage<string>(), new Builder(), new Set()];
  const stream = storage.run('call', () => mapStream(range(20), () => storage.getStore(), { buffer: 2 }));
  await storage.run('reader', () =>
    reader.run(async () => {
      for await (const value of stream)
        seen.add([value, storage.getStore(), currentSignal()?.aborted, addToContext(a)].join());
    }),
  );
  expect([[...seen], reader.size]).toEqual([['call,reader,,true'], 20]);
});

test.each([{ buffer: 0 }, { ordered: 'no' }, { concurrency: 0 }])('%o is refused at the call', (options) => {
  expect(thrownBy(() => mapStream([], String, options))).toMatchObject({
    code: 'MERROR_INVALID_ARGUMENT',
    message: expect.stringContaining(`${Object.keys(options)[0]} must be`),
  });
});

describe('in a chain', () => {
  /** Fails on row 0, gives row 1, and is slow to stop on the rest. */
  function stage(log) {
    const row = (n, task) => {
      if (n < 2) return n === 0 ? raise(a) : n;
      return untilAborted(task).catch(() =>
        idle()
          .then(idle)
          .then(() => log.push('wrote')),
      );
    };
    return mapStream(range(9), row, { concurrency: 2, label: 'A' });
  }

  async function* between(source, log, step = async () => {}) {
    for await (const value of source) yield (await step(value), value);
    log.push('saw every row');
  }

  describe.each([
    ['directly', (source) => source],
    ['through a third', (source) => mapStream(source, (n) => n)],
    ['through a generator', between],
    ['through a generator that is slow', (source, log) => between(between(source, log), log, idle)],
    ['through a Node stream', (source) => Readable.from(source)],
    ['through a web stream', (source) => ReadableStream.from(source)],
  ])('%s', (_, link) => {
    test.each([
      ['a break', (source, concurrency) => loopOnce(mapStream(source, (n) => n, { concurrency })), []],
      ['failFast', (source, concurrency) => forEach(source, () => raise(b), { failFast: true, concurrency }), [b]],
    ])('%s waits for the first stage, throws its failure, and rolls back', async (_name, consume, more) => {
      for (const concurrency of [1, Infinity]) {
        const [log, lost] = [[], uncollected()];
        const body = (group) => {
          group.defer((error) => log.push(error ? 'roll back' : 'commit'));
          return consume(link(stage(log), log), concurrency);
        };
        const { errors } = await rejection(withGroup(body));
        await idle().then(idle).then(idle);
        expect([new Set(errors), errors.length, log, lost]).toEqual([
          new Set([a, ...more]),
          1 + more.length,
          ['wrote', 'wrote', 'roll back'],
          [],
        ]);
      }
    });
  });

  async function loopOnce(values) {
    for await (const _ of values) break;
  }

  test('a stream that a generator at rest only borrows stays open', async () => {
    const shared = mapStream(range(3), (n) => n);
    async function* borrow() {
      for (;;) yield (await shared.next()).value;
    }
    await rejection(forEach(borrow(), raise, { concurrency: 1, failFast: true }));
    expect(await readAll(shared)).toEqual({ values: [1, 2] });
  });

  test('a stream that a source made, and somebody else has read since, stays open', async () => {
    const [made, stop] = [gate(), new AbortController()];
    async function* source() {
      const values = mapStream(range(3), (n) => n);
      await values.next();
      made.open(values);
      yield await never();
    }
    const running = rejection(forEach(source(), String, { signal: stop.signal }));
    const values = await made;
    await values.next();
    stop.abort();
    await running;
    expect(await readAll(values)).toEqual({ values: [2] });
  });

  test('giving up on a task that has passed a stream on leaves its errors to the new reader', async () => {
    const values = mapStream(range(3), (n) => (n === 0 ? raise(a) : n), { buffer: 1 });
    const [hasRead, reader] = [gate(), new Group({ grace: 0 })];
    reader.go(() => values.next().then(hasRead.open).then(never));
    await hasRead;
    await values.next();
    reader.cancel();
    expect((await reader.settle()).errors.map(({ code }) => code)).toEqual(['MERROR_ABANDONED']);
    expect((await readAll(values)).error.errors).toEqual([a]);
  });

  test('a task that reads its own stream can still use a limiter', async () => {
    const values = mapStream([0], async (n) => {
      await idle();
      values.next().catch(String);
      return await map([n], String, { concurrency: pLimit(1) });
    });
    expect((await values.next()).value).toEqual(['0']);
  });

  test('streams that were made outside a task may use its slot', async () => {
    const options = { concurrency: pLimit(1) };
    const first = mapStream(range(3), (n) => map([n], String, options), options);
    const second = mapStream(mapStream(first, String), (text) => `${text}!`, options);
    expect(await map([0], () => readAll(second), options)).toEqual([{ values: ['0!', '1!', '2!'] }]);
  });
});

describe('a strict stream', () => {
  test('1 of 0 to 4 fails late, and only 0 is acknowledged', async () => {
    const fn = (n) => (n === 1 ? idle().then(() => raise(a)) : n);
    const { values, error } = await readAll(mapStream(range(5), fn, { concurrency: 4, ordered: 'strict' }));
    expect([values, lines(error)]).toEqual([[0], ['1: a']]);
  });

  test('has no gap at an ignored throw or a report', async () => {
    const fn = (n) => (n === 1 ? raise(a) : (n === 2 && addToContext(b), n));
    const { values, error } = await readAll(mapStream(range(4), fn, { ordered: 'strict', ignore: a }));
    expect([values, lines(error)]).toEqual([[0, 2, 3], ['2: b']]);
  });

  test.each([3, 5000])('of %i items throws at the next step after an abort or a timeout', async (count) => {
    fakeTimers();
    const controller = new AbortController();
    const [aborted, timed] = [{ signal: controller.signal }, { timeout: 10 }].map((options) =>
      mapStream(range(count), (n) => n, { ...options, ordered: 'strict' }),
    );
    await Promise.all([aborted.next(), timed.next()]).then(idle);
    controller.abort(a);
    await vi.advanceTimersByTimeAsync(10);
    expect([await rejection(aborted.next()), lines(await rejection(timed.next()))]).toEqual([
      a,
      [': timed out after 10 ms'],
    ]);
  });
});
