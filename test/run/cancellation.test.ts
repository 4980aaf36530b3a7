import { getEventListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { delay, throwIfAborted } from 'abort-controller-x';
import { addToContext, Builder, forEach, Group, map, mapSettled, wrapError } from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { script } from '../support/child.js';
import {
  fakeTimers,
  gate,
  idle,
  lines,
  never,
  raise,
  range,
  rejection,
  untilAborted,
  warnings,
} from '../support/control.js';

const [a, b] = ['a', 'b'].map((message) => new Error(message));

describe('failFast', () => {
  test('one task throws, and 50 reject because of the abort', async () => {
    const group = new Group({ failFast: true });
    let own;
    group.go((task) => (own = task.signal) && raise(a));
    for (const _ of range(50)) group.go(untilAborted);
    expect((await group.settle()).errors).toEqual([a]);
    expect(group.stats).toMatchObject({ failed: 1, cancelled: 50 });
    expect([group.signal.reason.name, group.signal.reason.cause, own.aborted]).toEqual(['AbortError', a, false]);
  });

  test('A fails early, and B fails later while cleaning up', async () => {
    const group = new Group({ failFast: true });
    const cleanup = gate();
    group.go((task) => untilAborted(task).catch(() => cleanup));
    group.go(() => raise(a));
    const waiting = rejection(group.wait());
    expect(await Promise.race([waiting, idle()])).toBeUndefined();
    cleanup.fail(b);
    expect((await waiting).errors).toEqual([a, b]);
  });

  test('a number counts recorded errors: reports do, and ignored ones do not', async () => {
    const tasks = [() => raise('ignored'), () => addToContext(a), () => raise(b), () => {}];
    const { results } = await mapSettled(tasks, (task) => task(), {
      concurrency: 1,
      failFast: 2,
      ignore: { name: 'NonError' },
    });
    expect(results.map(({ status }) => status)).toEqual(['rejected', 'fulfilled', 'rejected', 'skipped']);
  });
});

describe('echoes', () => {
  const afterAbort = (fn) => (task) => untilAborted(task).catch((reason) => fn(reason, task.signal));

  describe.each([[new Error('custom')], ['text'], [{ why: 'object' }]])('with the reason %s', (reason) => {
    test.each([
      ['the reason', untilAborted],
      ["Node's timers", ({ signal }) => sleep(1e6, 0, { signal })],
      ["abort-controller-x's delay", ({ signal }) => delay(signal, 1e6)],
      ["abort-controller-x's throwIfAborted", afterAbort((_, signal) => throwIfAborted(signal))],
      ['a wrapped reason', afterAbort((cause) => raise(wrapError(new Error('inner', { cause }), 'outer')))],
      ['a nested map', ({ signal }) => map([1, 2], (_, task) => untilAborted(task), { signal })],
    ])('%s is not recorded', async (_, task) => {
      const controller = new AbortController();
      const group = new Group({ signal: controller.signal });
      group.go(task);
      controller.abort(reason);
      expect(await rejection(group.wait())).toBe(reason);
      expect([(await group.settle()).errors.length, group.stats.cancelled]).toEqual([1, 1]);
    });
  });

  test('a nested MultiError is judged entry by entry, and so is a report', async () => {
    const group = new Group();
    group.go(({ signal }) => map([1], (_, task) => afterAbort(() => raise(a))(task), { signal }), { label: 'outer' });
    group.go((task) => untilAborted(task).catch(addToContext));
    group.cancel();
    expect(lines(await group.settle())).toEqual(['outer/0: a']);
  });

  test('an AbortError from a task whose signal is live is a failure, even if a cancel follows at once', async () => {
    const own = new DOMException('own', 'AbortError');
    const group = new Group();
    group.go(() => raise(own));
    group.cancel();
    expect((await group.settle()).errors).toEqual([own]);
  });
});

describe("the caller's signal", () => {
  test('does not hide a failure', async () => {
    const controller = new AbortController();
    const group = new Group({ signal: controller.signal }).add(a);
    controller.abort(b);
    expect((await rejection(group.wait())).errors).toEqual([a, b]);
  });

  test('1,000 listening tasks and 1,000 groups leave no warning, listener or timer', async () => {
    fakeTimers();
    const seen = warnings();
    const { signal } = new AbortController();
    const release = gate();
    const options = { signal, timeout: 1e6, taskTimeout: 1e6, grace: 1e6 };
    const big = new Group(options);
    for (const _ of range(1000)) {
      big.go((task) => {
        for (const each of [task.signal, big.signal]) each.addEventListener('abort', () => {});
        return release;
      });
    }
    const small = range(1000).map(() => map([1], () => release, options));
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    big.cancel();
    release.open();
    await Promise.all([big.wait(), ...small]);
    await idle();
    expect([seen, getEventListeners(signal, 'abort'), vi.getTimerCount()]).toEqual([[], [], 0]);
  });
});

test('cancel is no failure, skips later tasks, and aborts a signal that is read late', async () => {
  const group = new Group();
  const release = gate();
  group.go((task) => release.then(() => task.signal.throwIfAborted()));
  group.cancel();
  group.go(() => raise(a));
  release.open();
  expect([group.tryGo(() => {}), await group.settle()]).toEqual([false, undefined]);
  expect(group.stats).toMatchObject({ cancelled: 1, skipped: 1 });
});

describe('timeouts', () => {
  test("taskTimeout counts from each task's start, and fails it whatever it does next", async () => {
    fakeTimers();
    const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
    const tasks = [() => wait(99), () => wait(99), untilAborted, () => wait(101), () => wait(101).then(() => raise(a))];
    const running = mapSettled(tasks, (fn, task) => fn(task), { taskTimeout: 100, concurrency: 1 });
    await vi.runAllTimersAsync();
    const { results, error } = await running;
    expect(results.map((result) => result.reason?.name)).toEqual([
      undefined,
      undefined,
      'TimeoutError',
      'TimeoutError',
      'TimeoutError',
    ]);
    expect(lines(error)).toEqual([...[2, 3, 4].map((n) => `${n}: timed out after 100 ms`), '4: a']);
  });

  test('a timeout beyond what setTimeout takes does not fire early', async () => {
    fakeTimers();
    const group = new Group({ timeout: 2 ** 32 });
    await vi.advanceTimersByTimeAsync(2 ** 32 - 1);
    expect(group.signal.aborted).toBe(false);
    await vi.advanceTimersByTimeAsync(1);
    expect(group.signal.aborted).toBe(true);
  });

  test('grace abandons a task and names it, and its later failure is a late report', async () => {
    fakeTimers();
    const outer = new Builder();
    const [stuck, echoing] = [gate(), gate()];
    const group = outer.run(() => new Group({ grace: 50 }));
    group.go(() => stuck, { label: 'stuck' });
    group.go(() => echoing, { label: 'echoing' });
    group.cancel();
    await vi.advanceTimersByTimeAsync(50);
    const { entries } = await group.settle();
    expect(entries.map(({ path, error }) => [path[0], error.code])).toEqual([
      ['stuck', 'MERROR_ABANDONED'],
      ['echoing', 'MERROR_ABANDONED'],
    ]);
    stuck.fail(a);
    echoing.fail(group.signal.reason);
    await idle();
    expect([lines(outer.build()), group.stats.failed]).toEqual([['stuck: a'], 2]);
  });

  test('an abandoned task with no label is named by its function', async () => {
    const group = new Group({ grace: 0 });
    group.go(never);
    group.cancel();
    expect((await group.settle()).message).toBe(
      '1 error: abandoned never(): still running 0 ms after it was told to stop',
    );
  });

  test('a task that timed out is abandoned without a second error, and its slot is freed', async () => {
    const { results, error } = await mapSettled([never, () => 'ran'], (fn) => fn(), {
      concurrency: 1,
      taskTimeout: 1,
      grace: 0,
    });
    expect([lines(error), results[1].value]).toEqual([['0: timed out after 1 ms'], 'ran']);
  });
});

describe('an endless supply of tasks that finish at once', () => {
  test.each([
    ['a generator', 'await m.forEach(endless(), () => {}, options)'],
    ['a generator, with a limit', 'await m.forEach(endless(), async () => {}, { ...options, concurrency: 4 })'],
    ['an async generator', 'await m.forEach((async function* () { yield* endless(); })(), () => {}, options)'],
    [
      'a generator, of tasks that do not finish',
      'await m.forEach(endless(), () => new Promise(() => {}), { ...options, grace: 0 })',
    ],
    ['tasks that add tasks', 'await m.withGroup((g) => { const again = () => g.go(again); again(); }, options)'],
    [
      'a producer',
      'await m.withGroup(async (g) => { while (!g.signal.aborted) { await g.ready(); g.go(() => {}); } }, options)',
    ],
  ])('from %s yields to a timeout', async (_, code) => {
    const { stdout } = await script(`
      function* endless() { for (;;) yield 1; }
      const options = { timeout: 20 };
      try { ${code}; } catch (error) { console.log(m.hasError(error, { name: 'TimeoutError' })); }`).exit;
    expect(stdout).toBe('true\n');
  });
});

describe('under fake timers', () => {
  test('with a clock that was stopped before the import, each task has its own taskTimeout', async () => {
    const code = `
      const timers = [];
      globalThis.setTimeout = (ring) => timers.push(ring);
      Date.now = () => 0;
      const group = new (await import('merror')).Group({ taskTimeout: 100 });
      const signals = [];
      for (const _ of 'ab') {
        group.go(({ signal }) => new Promise(() => signals.push(signal)));
        for (const _ of 'turn') await new Promise(setImmediate);
      }
      timers[0]();
      console.log(signals.map(({ aborted }) => aborted).join());`;
    expect((await script(code, { imports: false }).exit).stdout).toBe('true,false\n');
  });

  test('200,000 tasks end without a tick', async () => {
    fakeTimers();
    expect(await map(range(200_000), (n) => n, { concurrency: 8 })).toHaveLength(200_000);
  });

  test('a fake timeout ends an endless supply', async () => {
    fakeTimers();
    const endless = { [Symbol.iterator]: () => ({ next: () => ({ value: 1 }) }) };
    const running = rejection(forEach(endless, () => {}, { timeout: 1000, concurrency: 2 }));
    await vi.advanceTimersByTimeAsync(1000);
    expect((await running).errors[0].name).toBe('TimeoutError');
  });

  test.each([
    ['an array', range(1500)],
    ['a set', new Set(range(1500))],
  ])('one tick ends all the sleeping tasks of %s', async (_, items) => {
    fakeTimers();
    const running = map(items, () => new Promise((resolve) => setTimeout(resolve, 100)));
    await vi.advanceTimersByTimeAsync(100);
    expect(await running).toHaveLength(1500);
  });
});
