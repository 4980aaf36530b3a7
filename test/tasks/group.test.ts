import { AsyncLocalStorage } from 'node:async_hooks';
import {
  addToContext,
  Builder,
  combineErrors,
  currentSignal,
  deserializeError,
  Group,
  map,
  MultiError,
  serializeError,
  withGroup,
} from 'merror';
import { describe, expect, test } from 'vitest';
import { gate, idle, lines, raise, range, rejection, thrownBy, untilAborted } from '../support/control.js';

const [a, b, c] = ['a', 'b', 'c'].map((message) => new Error(message));

describe('tasks', () => {
  test('fail by throwing anything, and errors are in order of arrival', async () => {
    const group = new Group();
    const first = gate();
    group.go(() => first, { label: 'slow' });
    group.go(() => raise(a), { label: 'sync', meta: { id: 1 } });
    group.go(() => Promise.reject(undefined));
    group.go(() => 'fine');
    await idle();
    first.fail('text');
    const error = await group.settle();
    expect(lines(error)).toEqual(['sync: a', ': non-error value: undefined', 'slow: text']);
    expect(error.entries[0].meta).toEqual({ id: 1 });
    expect(group.stats).toEqual({ queued: 0, running: 0, succeeded: 1, failed: 3, cancelled: 0, skipped: 0 });
  });

  test('a rejection long before the wait is not unhandled', async () => {
    const unhandled = [];
    const listener = (reason) => unhandled.push(reason);
    process.on('unhandledRejection', listener);
    const group = new Group();
    group.go(() => Promise.reject(a));
    await idle();
    process.off('unhandledRejection', listener);
    expect([unhandled, (await group.settle()).errors]).toEqual([[], [a]]);
  });

  test("keep the caller's other storages from the moment of go", async () => {
    const storage = new AsyncLocalStorage<number>();
    const seen = [];
    const group = new Group({ concurrency: 1, onError: () => seen.push(`heard ${storage.getStore()}`) });
    for (const id of range(3)) storage.run(id, () => group.go(async () => raise(seen.push(storage.getStore()))));
    await group.settle();
    expect(seen).toEqual([0, 'heard 0', 1, 'heard 1', 2, 'heard 2']);
  });

  test('a lazy thenable runs in its task', async () => {
    const group = new Group();
    // oxlint-disable-next-line unicorn/no-thenable
    group.go(() => ({ then: (resolve) => resolve(addToContext(a)) }), { label: 'query' });
    expect(lines(await group.settle())).toEqual(['query: a']);
  });

  test.each([
    ['an error', a, 1],
    ['text', 'text', 1],
    ['a MultiError', new Builder({ maxErrors: 2 }).add(a).add(a).add(a).build(), 3],
  ])('%s that is reported and then thrown is recorded once', async (_, value, count) => {
    const group = new Group();
    group.go(() => addToContext(value) && raise(value));
    group.go(() => group.add(value) && raise(value));
    const error = await group.settle();
    expect([error.errors.length + error.dropped, group.stats.failed]).toEqual([2 * count, 2]);
  });

  test('two errors that are only named NonError are not taken for one', async () => {
    const [first, second] = ['first', 'second'].map((text) =>
      deserializeError(serializeError(text, { details: false })),
    );
    const group = new Group();
    group.go(() => addToContext(first) && raise(second));
    expect((await group.settle()).errors).toEqual([first, second]);
    expect(await rejection(withGroup(() => raise(first), { ignore: first }))).toBe(first);
  });

  test('a report does not hide further failures with the same error', async () => {
    const group = new Group();
    group.go(() => addToContext(a) && raise(combineErrors(a, a, b)));
    expect((await group.settle()).errors).toEqual([a, a, b]);
  });

  test('may add tasks, to any depth, after the wait began', async () => {
    const group = new Group();
    const spawn = (left) => group.go(() => (left > 0 ? spawn(left - 1) : raise(a)));
    spawn(50_000);
    expect([(await group.settle()).errors, group.stats.succeeded]).toEqual([[a], 50_000]);
  });

  test('onProgress hears of each end, and its throw is surfaced', async () => {
    const seen = [];
    const group = new Group({
      concurrency: 1,
      onProgress: ({ queued, succeeded }) => seen.push([queued, succeeded]) && raise(a),
    });
    for (const _ of range(3)) group.go(idle);
    expect(lines(await group.settle())).toEqual(['onProgress callback: a']);
    expect(seen).toEqual([
      [2, 1],
      [1, 2],
      [0, 3],
    ]);
  });
});

describe('the end', () => {
  test('settle gives the frozen form and wait throws the thawed one, each time', async () => {
    const group = new Group().add(a);
    const [settled, thrown] = [await group.settle(), await rejection(group.wait())];
    expect([Object.isFrozen(settled), Object.isFrozen(thrown), thrown instanceof MultiError]).toEqual([
      true,
      false,
      true,
    ]);
    expect(thrown.entries).toBe(settled.entries);
    expect((await rejection(group.wait())).entries).toBe(settled.entries);
  });

  test("the stack names the caller's function", async () => {
    async function theCaller() {
      const group = new Group();
      group.go(() => idle().then(() => raise(a)));
      await group.wait();
    }
    expect((await rejection(theCaller())).stack).toContain('theCaller');
  });

  test("aborts the group's signal, and no task's", async () => {
    const group = new Group();
    const { signal } = group;
    let own;
    group.go((task) => (own = task.signal));
    await idle();
    expect(signal.aborted).toBe(false);
    await group.wait();
    group.cancel();
    expect([signal.aborted, own.aborted]).toEqual([true, false]);
  });

  test('disposal waits and throws, unless the errors were taken', async () => {
    async function use(settle) {
      await using group = new Group();
      group.go(() => idle().then(() => raise(a)));
      if (settle) void group.settle();
      return group;
    }
    expect((await rejection(use(false))).errors).toEqual([a]);
    expect((await use(true)).stats.failed).toBe(1);
  });

  test('afterwards go, tryGo and defer throw, and add goes outward', async () => {
    const outer = new Builder();
    const group = outer.run(() => new Group({ label: 'g' }));
    await group.wait();
    expect(['go', 'tryGo', 'defer'].map((name) => thrownBy(() => group[name](() => {})).code)).toEqual(
      range(3).map(() => 'MERROR_GROUP_ENDED'),
    );
    group.add(a);
    expect([lines(outer.build()), await group.settle()]).toEqual([['g: a'], undefined]);
  });

  test.each([
    ['a task', (group) => group.go(() => group.wait())],
    ['a nested task', (group) => group.go(() => map([1], () => group.settle()))],
    ['a cleanup', (group) => group.defer(() => group.wait())],
  ])('%s that waits for its own group is refused', async (_, start) => {
    const group = new Group();
    start(group);
    expect((await group.settle()).errors.map((error) => error.code)).toEqual(['MERROR_DEADLOCK']);
  });
});

describe('cleanups', () => {
  test('all run after the tasks, last first, with the error so far', async () => {
    const order = [];
    const group = new Group({ failFast: true });
    group.defer((error) => order.push(error.errors));
    group.defer({ [Symbol.dispose]: () => order.push('sync') });
    group.defer({ [Symbol.asyncDispose]: () => idle().then(() => order.push('async')) });
    group.defer(() => raise(b), { label: 'close' });
    group.defer(() => order.push(`aborted: ${currentSignal().aborted}`) && addToContext(c), { label: 'flush' });
    group.go(() => idle().then(() => order.push('task') && raise(a)));
    expect(lines(await group.settle())).toEqual([': a', 'flush: c', 'close: b']);
    expect(order).toEqual(['task', 'aborted: false', 'async', 'sync', [a, c, b]]);
  });

  test("are free of the caller's abort, and their own AbortError is a failure", async () => {
    const controller = new AbortController();
    const own = new DOMException('own', 'AbortError');
    const group = new Group({ signal: controller.signal });
    group.defer(async (error) => {
      controller.abort();
      throw error ?? currentSignal().reason ?? own;
    });
    expect((await group.settle()).errors).toEqual([own]);
  });
});

describe('withGroup', () => {
  test("gives the body's value after the tasks, and the body takes no slot", async () => {
    const done = gate();
    const value = await withGroup(
      async (group) => {
        group.go(() => done.open());
        await done;
        return 7;
      },
      { concurrency: 1 },
    );
    expect(value).toBe(7);
  });

  test('a throw from the body is recorded once, and cancels', async () => {
    let group;
    const error = await rejection(
      withGroup((given) => {
        group = given;
        group.go(untilAborted);
        addToContext(b);
        addToContext(a);
        throw a;
      }),
    );
    expect([error.errors, group.stats.cancelled, group.signal.reason.cause]).toEqual([[b, a], 1, a]);
  });

  test('a throw that was not recorded still rejects', async () => {
    expect(await rejection(withGroup(() => raise(a), { ignore: a }))).toBe(a);
    const echo = await rejection(
      withGroup((group) => {
        group.cancel();
        return untilAborted(group);
      }),
    );
    expect(echo.name).toBe('AbortError');
  });

  test("the body's echo of a failure is left out", async () => {
    const body = (group) => {
      group.go(() => raise(a));
      return untilAborted({ signal: currentSignal() });
    };
    expect((await rejection(withGroup(body, { failFast: true }))).errors).toEqual([a]);
  });

  test('with a signal that has aborted, the body sees that', async () => {
    const seen = [];
    const reason = await rejection(
      withGroup(() => seen.push(currentSignal().aborted), { signal: AbortSignal.abort(a) }),
    );
    expect([reason, seen]).toEqual([a, [true]]);
  });
});

describe('misuse', () => {
  test.each([
    [{ concurrency: 0 }, RangeError],
    [{ concurrency: 1.5 }, RangeError],
    [{ concurrency: '4' }, TypeError],
    [{ concurrency: () => {} }, TypeError],
    [{ failFast: 0 }, RangeError],
    [{ failFast: 'yes' }, TypeError],
    [{ signal: new AbortController() }, TypeError],
    [{ timeout: -1 }, RangeError],
    [{ taskTimeout: NaN }, RangeError],
    [{ grace: null }, TypeError],
    [{ onProgress: 1 }, TypeError],
  ])('%o', (options, Class) => {
    const error = thrownBy(() => new Group(options));
    expect([error.constructor, error.code, error.message.split(' ')[0]]).toEqual([
      Class,
      'MERROR_INVALID_ARGUMENT',
      Object.keys(options)[0],
    ]);
  });

  test('a promise in place of a function', () => {
    expect(() => new Group().go(Promise.resolve())).toThrow(
      'The task must be a function (pass `() => work()`, not `work()`), but got a promise',
    );
    expect(() => new Group().defer(Promise.resolve())).toThrow(
      'cleanup must be a function or a disposable object, but got a promise',
    );
  });
});
