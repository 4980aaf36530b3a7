// Retries do no harm, in every combination.
import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { addToContext, deserializeError, formatError, map, mapSettled, serializeError } from 'merror';
import { afterEach, beforeEach, expect, vi } from 'vitest';
import { gate, idle, lines, never, raise, range, sleep, uncollected, untilAborted } from '../support/control.js';
import { everywhere, expectStatuses, finished, hasKeys, tick } from './matrix.js';

const [a, b, c] = ['a', 'b', 'c'].map((message) => new Error(message));
const retry = { attempts: 3, delay: () => 100 };

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** A task whose nth call is the nth of `steps`, or the last. */
function inTurn(...steps) {
  const fn = vi.fn((_, task) => steps[Math.min(fn.mock.calls.length, steps.length) - 1](task));
  return fn;
}

everywhere('a test that excludes is not overruled by its yes to a cause', async (it) => {
  const bad = Object.assign(new Error('400', { cause: { body: '' } }), { status: 400, fatal: true });
  const fn = vi.fn(() => raise(bad));
  const options = { retry: { ...retry, when: (error) => error.status !== 400 }, ignore: (error) => !error.fatal };
  expect([lines((await finished(it.run([0], fn, options))).error), fn.mock.calls.length]).toEqual([['0: 400'], 1]);
});

everywhere('work that ends after its timeout, and cannot have heard of it, is not done again', async (it) => {
  for (const grace of [Infinity, 10]) {
    const [send, start] = [vi.fn(() => sleep(80).then(() => 'sent')), Date.now()];
    const outcome = await finished(it.run([0], () => send(), { retry, taskTimeout: 50, grace }));
    const { error, results, values = [results?.[0].value ?? 'sent'] } = outcome;
    expect([error, values, send.mock.calls.length, Date.now() - start]).toEqual([undefined, ['sent'], 1, 80]);
    expectStatuses(it, outcome, ['fulfilled']);
  }
});

everywhere(
  'work that ends after its timeout is done again if it has reported, read its signal, or had a run inside it cancelled',
  async (it) => {
    const slow = () => sleep(80);
    for (const first of [
      () => addToContext(a) && slow(),
      (task) => slow().then(() => task.signal.aborted),
      () => mapSettled([0], slow),
      () => slow().then(() => mapSettled([0], String)),
    ]) {
      const fn = inTurn(first, String);
      const { error } = await finished(
        it.run([0], (_, task) => fn(0, task), { retry, taskTimeout: 50, cascade: true }),
      );
      expect([error, fn.mock.calls.length]).toEqual([undefined, 2]);
    }
  },
);

everywhere('an abandoned attempt that still runs is named once, when its retry goes ahead', async (it) => {
  const [told, calls] = [uncollected(), [0, 0]];
  const options = { retry, taskTimeout: 50, grace: 1, label: 'writes' };
  const { error } = await finished(it.run(range(2), (n) => calls[n]++ === 0 && never(), options));
  expect([error, calls, told]).toMatchObject([
    undefined,
    [2, 2],
    [{ code: 'MERROR_ABANDONED', message: expect.stringContaining('writes/0') }],
  ]);
});

everywhere(
  'under failFast for a key, it fails the key in place of the retry',
  async (it) => {
    const [told, calls] = [uncollected(), []];
    const options = { retry, taskTimeout: 50, grace: 1, ...it.byKey(() => 'row', { failFast: true }) };
    const outcome = await finished(it.run(range(2), (n) => calls.push(n) && never(), options));
    expect([lines(outcome.error), calls, told]).toEqual([['0: timed out after 50 ms'], [0], []]);
    expectStatuses(it, outcome, ['rejected', 'skipped']);
  },
  hasKeys,
);

everywhere('a task that fails in the end keeps its earlier failures, through nesting and the wire', async (it) => {
  const throwing = (...errors) => inTurn(...errors.map((error) => () => raise(error)));
  const inner = throwing(a, b, b);
  for (const [fn, options] of [
    [throwing(a, b, b), { retry }],
    [throwing(a, b), { retry: { ...retry, when: a } }],
    [
      inTurn(
        () => raise(a),
        () => addToContext(b) && raise(b),
      ),
      { retry },
    ],
    [() => map([0], inner, { retry }), {}],
    [
      inTurn(
        () => map([a], raise),
        () => map([b], raise),
      ),
      { retry },
    ],
  ]) {
    const { error } = await finished(it.run([0], fn, options));
    expect(error.entries).toMatchObject([{ error: b, earlier: [a] }]);
    const copy = deserializeError(JSON.parse(JSON.stringify(serializeError(error))));
    expect(formatError(copy)).toMatch(/Error: b \(after \d attempts\)\n +└─ earlier: Error: a$/);
  }
});

everywhere('a cancel during a wait or a later attempt records the failure before it, as the first', async (it) => {
  for (const ms of [150, 250]) {
    for (const isNested of [false, true]) {
      const [controller, started] = [new AbortController(), gate()];
      const fn = inTurn(
        () => raise((started.open(), a)),
        () => raise(b),
        untilAborted,
      );
      const options = { signal: controller.signal, cascade: true };
      const running = isNested
        ? it.run([0], () => map([0], fn, { retry }), options)
        : it.run([0], fn, { ...options, retry });
      await started;
      await tick(100);
      await tick(ms - 100);
      controller.abort(c);
      const outcome = await running;
      const failures = outcome.error.entries.filter(({ error }) => error !== c);
      expect([failures, outcome.error.first]).toMatchObject([[{ error: b, attempts: 2, earlier: [a] }], b]);
      expectStatuses(it, outcome, ['rejected']);
    }
  }
});

everywhere("onRetry's promise is awaited beside the delay, and for at most maxDelay", async (it) => {
  for (const [onRetry, wait] of [
    [() => sleep(30), 100],
    [() => sleep(300), 300],
    [never, 500],
  ]) {
    const times = [];
    const fn = () => times.push(Date.now()) === 1 && raise(a);
    const { error } = await finished(it.run([0], fn, { retry: { ...retry, maxDelay: 500, onRetry } }));
    expect([error, times[1] - times[0], vi.getTimerCount()]).toEqual([undefined, wait, 0]);
  }
});

everywhere("if onRetry's promise rejects, the failure in hand is the last", async (it) => {
  const fn = vi.fn(() => raise(a));
  const onRetry = () => sleep(300).then(() => raise(b));
  const outcome = await finished(it.run([0], fn, { retry: { ...retry, onRetry } }));
  expect([lines(outcome.error), fn.mock.calls.length]).toEqual([['0: a', 'onRetry callback: b'], 1]);
  expectStatuses(it, outcome, ['rejected']);
});

everywhere(
  'remaining has the items that were not done, or for which an error was recorded',
  async (it) => {
    const controller = new AbortController();
    const steps = [String, () => addToContext(a), () => raise(b), () => raise(c)];
    const stop = (task) => idle().then(() => (controller.abort(c), untilAborted(task)));
    const fn = (n, task) => (n < 4 ? steps[n](task) : n === 4 ? stop(task) : untilAborted(task));
    const outcome = await it.run(range(9), fn, { maxErrors: 0, ignore: c, signal: controller.signal });
    expect([outcome.remaining.map(it.unwrap), Object.keys(outcome)]).toEqual([
      [1, 2, ...range(outcome.results.length).slice(4)],
      ['results', 'error'],
    ]);
  },
  (it) => it.settles,
);

everywhere("a held report reaches onError in the reporter's context", async (it) => {
  const heard = [];
  const fn = () => void storage.run('reporter', addToContext, a);
  await it.run([0], fn, { retry, onError: () => heard.push(storage.getStore()) });
  expect(heard).toEqual(['reporter']);
});
const storage = new AsyncLocalStorage();

/** A stream that has these items, and then waits until it is made to fail. */
function failingStream(kind, items) {
  if (kind === 'a Node stream') {
    const source = new Readable({ objectMode: true, read() {} });
    for (const item of items) source.push(item);
    return { source, fail: (error) => source.destroy(error) };
  }
  let fail;
  const start = (controller) => {
    for (const item of items) controller.enqueue(item);
    fail = (error) => controller.error(error);
  };
  return { source: new ReadableStream({ start }), fail };
}

everywhere(
  'the error of a stream that has failed between two pulls is recorded, once',
  async (it) => {
    for (const isCancelled of [true, false]) {
      const [controller, full, busy] = [new AbortController(), gate(), gate()];
      const { source, fail } = failingStream(it.source, range(3));
      const fn = (n) => (n === 2 && full.open(), busy);
      const running = it.runOver(source, fn, { signal: controller.signal });
      await full;
      fail(a);
      await idle();
      if (isCancelled) controller.abort(b);
      busy.open();
      const { error } = await running;
      expect(lines(error).toSorted()).toEqual(isCancelled ? [': a', ': b'] : [': a']);
    }
  },
  (it) => /^a (Node|web) stream$/.test(it.source),
);
