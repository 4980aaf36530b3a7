// When tasks start, and when the scheduler lets others have a turn.
import { addToContext, forEach, Group, mapSettled } from 'merror';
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

const [a, b] = ['a', 'b'].map((message) => new Error(message));

test('at most 256 tasks start within the call, and the others soon after', async () => {
  const fn = vi.fn(never);
  void forEach(range(600), fn);
  expect(fn).toHaveBeenCalledTimes(256);
  await idle();
  expect(fn).toHaveBeenCalledTimes(600);
});

test('a task that adds itself again lets others have a turn', async () => {
  const group = new Group();
  const again = () => group.go(again);
  again();
  await idle();
  group.cancel();
  expect([await group.settle(), group.stats.succeeded > 1]).toEqual([undefined, true]);
});

test('tryGo takes a task for a key that still has a free slot', async () => {
  const [group, end] = [new Group({ perKey: { concurrency: 3 } }), gate()];
  expect(range(4).map(() => group.tryGo(() => end, { key: 'x' }))).toEqual([true, true, true, false]);
  end.open();
  await group.wait();
});

describe('under retry', () => {
  test('addToContext says whether a late report was collected', async () => {
    const [told, late, answers] = [uncollected(), gate(), []];
    let calls = 0;
    function fn() {
      void late.then(() => answers.push(addToContext(b)));
      if (calls++ === 0) throw (answers.push(addToContext(a)), a);
    }
    await forEach([0], fn, { retry: { attempts: 3, delay: 0 }, perKey: { key: String } });
    late.open();
    await idle();
    expect([answers, told]).toEqual([
      [true, false, false],
      [b, b],
    ]);
  });

  test('a report after a cancel is recorded at once', async () => {
    const onError = vi.fn();
    const group = new Group({ retry: { attempts: 3 }, onError });
    group.go((task) =>
      untilAborted(task).catch(() =>
        idle()
          .then(() => addToContext(a))
          .then(never),
      ),
    );
    group.cancel();
    await idle().then(idle);
    expect([onError.mock.calls.length, group.stats.running]).toEqual([1, 1]);
  });

  test('a report of the last attempt is recorded at once, and failFast acts on it', async () => {
    let calls = 0;
    const fn = (_, task) => (calls++ === 0 ? raise(b) : addToContext(a) && untilAborted(task));
    const { error } = await mapSettled([0], fn, { retry: { attempts: 2, delay: 0 }, failFast: true });
    expect(lines(error)).toEqual(['0: a', '0: b']);
  });
});

describe('tasks that block the thread', () => {
  const block = () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60);

  test('all start within the call, where nothing could cancel them', async () => {
    const fn = vi.fn(block);
    const running = forEach(range(4), fn);
    expect(fn).toHaveBeenCalledTimes(4);
    await running;
  });

  test('let a timeout in between them', async () => {
    const { results } = await mapSettled(range(5), block, { timeout: 1 });
    expect(results.slice(2).map(({ status }) => status)).toEqual(['skipped', 'skipped', 'skipped']);
  });
});

test('a timeout ends an endless source of which no item gets to start', async () => {
  const { source } = counting(false);
  const options = { perKey: { key: () => 0, failFast: true }, timeout: 20 };
  const { errors } = await rejection(forEach(source, () => raise(a), options));
  expect(errors.map(({ name }) => name)).toEqual(['Error', 'TimeoutError']);
});

describe("a group's task that waits for the throttle", () => {
  test('has its slot, and no item to give it', () => {
    const throttle = vi.fn(never);
    const group = new Group({ concurrency: 1, throttle });
    group.go(never);
    expect([group.tryGo(never), throttle.mock.calls[0].length]).toEqual([false, 1]);
    group.cancel();
  });

  test('does not end the group early, if that fails after a cancel', async () => {
    const [turn, deaf, onEnd] = [gate(), gate(), vi.fn()];
    const group = new Group({ throttle: vi.fn(() => turn).mockReturnValueOnce(undefined) });
    for (const _ of range(2)) group.go(() => deaf);
    await idle();
    group.cancel();
    const settled = group.settle().finally(onEnd);
    turn.fail(a);
    await idle();
    expect(onEnd).not.toHaveBeenCalled();
    deaf.open();
    expect((await settled).errors).toEqual([a]);
  });

  test('stays skipped if that fails after a cancel, and the failure is kept', async () => {
    const [told, turn] = [uncollected(), gate()];
    const group = new Group({ throttle: () => turn });
    group.go(never);
    group.cancel();
    await group.settle();
    turn.fail(a);
    await idle();
    expect([told, group.stats]).toEqual([[a], expect.objectContaining({ skipped: 1, failed: 0, queued: 0 })]);
  });
});

test('a timeout ends a producer that only ever awaits ready', async () => {
  const group = new Group({ timeout: 20 });
  while (!group.signal.aborted) await group.ready();
  expect((await group.settle()).first.name).toBe('TimeoutError');
});

describe('ready, on a shared limiter', () => {
  test('waits in its queue for a slot that somebody else has', async () => {
    const [concurrency, end, onReady] = [pLimit(1), gate(), vi.fn()];
    void concurrency(() => end);
    const group = new Group({ concurrency });
    const ready = group.ready().then(onReady);
    await idle();
    expect([onReady.mock.calls.length, concurrency.pendingCount]).toEqual([0, 1]);
    end.open();
    await ready;
    await group.wait();
  });

  test('asks for no slot once nobody waits for it', async () => {
    const [concurrency, end] = [pLimit(1), gate()];
    const group = new Group({ concurrency });
    await group.ready();
    group.go(() => end);
    await idle();
    expect(concurrency.pendingCount).toBe(0);
    end.open();
    await group.wait();
  });

  test('asks for no slot while a task waits for the throttle', async () => {
    const concurrency = pLimit(1);
    const group = new Group({ concurrency, throttle: never });
    group.go(never);
    void group.ready();
    await idle();
    expect(concurrency.pendingCount).toBe(0);
    group.cancel();
    await group.settle();
  });
});
