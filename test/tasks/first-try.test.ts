// What a newcomer writes at the first try.
import { copyFile } from 'node:fs/promises';
import {
  addToContext,
  Builder,
  combineErrors,
  deserializeError,
  forEach,
  Group,
  map,
  mapSettled,
  serializeError,
  Shutdown,
  splitErrors,
  withGroup,
} from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { fakeTimers, idle, never, raise, range, rejection, untilAborted, warnings } from '../support/control.js';

const [a, b] = ['a', 'b'].map((message) => new Error(message));

describe('first', () => {
  const slowThenFast = (options) =>
    map([b, a], (error) => (error === b ? idle().then(() => raise(b)) : raise(a)), options);

  test("is the task's own error, for a caller that needs that", async () => {
    const copy = (file, task) => (file === 'slow' ? untilAborted(task).catch(() => raise(b)) : copyFile(file, file));
    const copying = map(['slow', 'no such file'], copy, { failFast: true }).catch((error) =>
      raise(error.first ?? error),
    );
    expect((await rejection(copying)).code).toBe('ENOENT');
  });

  test.each([
    ['the first to arrive', () => slowThenFast({}), a],
    [
      'through runs that are not cancelled',
      () => withGroup(() => forEach([1], () => slowThenFast({ label: 'in' }))),
      a,
    ],
    ['through a report', () => forEach([1], () => slowThenFast({}).catch(addToContext)), a],
    ['through a retry', () => forEach([1], () => slowThenFast({}), { retry: { attempts: 2, when: () => false } }), a],
    ['whatever sort says', () => slowThenFast({ sort: (x, y) => y.error.message.localeCompare(x.error.message) }), a],
    ['even if it was dropped', () => forEach([1], () => slowThenFast({ maxErrors: 0 }), { failFast: true }), a],
    ['not one that the outer run ignores', () => forEach([1], () => slowThenFast({}), { ignore: a }), b],
    ['the one that reached a count', () => slowThenFast({ failFast: 2 }), b],
  ])('is %s', async (_, run, first) => {
    expect((await rejection(run())).first).toBe(first);
  });

  test("is a timeout that cancelled the run, but never the caller's abort in front of a failure", async () => {
    const controller = new AbortController();
    const [timed, aborted] = [new Group({ timeout: 1 }).add(a), new Group({ signal: controller.signal }).add(a)];
    controller.abort();
    timed.go(untilAborted);
    expect([(await timed.settle()).first.name, (await aborted.settle()).first]).toEqual(['TimeoutError', a]);
  });

  test('is hidden, survives a thaw, and is errors[0] where no run made the error', async () => {
    const error = await rejection(slowThenFast({}));
    const others = [combineErrors(error), splitErrors(error, Error)[0], deserializeError(serializeError(error))];
    expect([Object.keys(error), error.thaw().first, ...others.map(({ first }) => first.message)]).toEqual([
      [],
      a,
      'b',
      'b',
      'b',
    ]);
  });

  test('starts afresh once a builder was drained', () => {
    const builder = new Builder().add(a);
    expect([builder.drain().first, builder.add(b).build().first]).toEqual([a, b]);
  });
});

describe('mapSettled at its deadline', () => {
  const groups = () => new Map(range(12).map((n) => [n, `m${n}`]));

  test.each([
    ['the values of a Map', () => groups().values(), 12],
    ['the entries of an array', () => range(12).entries(), 12],
    ['a typed array', () => new Uint8Array(12), 12],
    ['a string', () => 'x'.repeat(12), 12],
    [
      'a generator, which may never end',
      function* () {
        for (;;) yield 1;
      },
      6,
    ],
  ])('over %s', async (_, source, count) => {
    const { results } = await mapSettled(source(), (_item, task) => untilAborted(task), {
      concurrency: 6,
      timeout: 20,
    });
    expect(results.map(({ status }) => status)).toEqual(range(count).map((n) => (n < 6 ? 'cancelled' : 'skipped')));
  });
});

describe('a suspect use warns once, and changes nothing', () => {
  const mapWith = (options) => () => map([1], (n) => n, options);
  const goWith = (details) => () => withGroup((group) => group.go(() => {}, details));

  test.each([
    [mapWith({ concurency: 4 }), 'no option concurency here, so it does nothing. Use concurrency'],
    [mapWith({ fail_fast: true }), 'Use failFast'],
    [mapWith({ singal: 1 }), 'Use signal'],
    [mapWith({ limit: 4 }), 'Use concurrency'],
    [mapWith({ stopOnError: true }), 'Use failFast'],
    [mapWith({ abortSignal: AbortSignal.abort() }), 'Use signal'],
    [mapWith({ retries: 3 }), 'Use retry: { attempts: n }'],
    [mapWith({ retry: { attempts: 2, minTimeout: 5 } }), 'Use delay'],
    [() => new Group({ timeoutMs: 1 }), 'Use timeout, or taskTimeout'],
    [() => new Builder({ maxError: 1 }), 'Use maxErrors'],
    [() => new Shutdown().add('x', () => {}, { dependsOn: [] }), 'Use uses'],
    [goWith({ timeout: 1 }), "Use the group's taskTimeout"],
    [goWith({ key: 1 }), 'unless its group has perKey'],
    [async () => expect(await map(['a'], (_, i) => i + 1)).toEqual(['[object Object]1']), '(item, { index })'],
  ])('%#: %s', async (use, advice) => {
    const seen = warnings();
    for (const _ of range(2)) await use();
    await idle();
    expect(seen).toMatchObject([{ code: 'MERROR_SUSPECT_USE', message: expect.stringContaining(advice) }]);
  });

  test.each([
    { cwd: '.', dryRun: true },
    { port: 80, trace: true, babel: {}, force: true, entry: 'x', constructor: 1 },
    { maxConcurrent: 100, concurrency: 4 },
    { bail: undefined },
  ])("but not a program's own %o", async (options) => {
    const seen = warnings();
    await map([1], (n) => n, options).then(idle);
    expect(seen).toEqual([]);
  });
});

test('tasks that start together time out together, and one that starts later gets its whole time', async () => {
  const [group, ended] = [
    new Group({ taskTimeout: 60, grace: 0, onProgress: (_, { label }) => ended.push(label) }),
    [],
  ];
  for (const label of range(3)) group.go(label === 0 ? () => {} : never, { label });
  await new Promise((resolve) => setTimeout(resolve, 30));
  const started = performance.now();
  group.go(never, { label: 3 });
  expect([(await group.settle()).errors.length, ended, performance.now() - started >= 58]).toEqual([3, range(4), true]);
});

test('so too where only the timers are fake', async () => {
  fakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const group = new Group({ taskTimeout: 100, onError() {} });
  for (const _ of range(20)) {
    group.go(untilAborted);
    vi.advanceTimersByTime(5);
  }
  await idle();
  expect(group.stats.failed).toBe(1);
});
