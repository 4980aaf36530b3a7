// When tasks start, and when the scheduler lets others have a turn.
import { addToContext, forEach, Group, mapSettled } from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { gate, idle, lines, never, raise, range, uncollected, untilAborted } from '../support/control.js';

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

test('tryGo takes a task for a key that still has a free place', async () => {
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

  test('and so is one of the last attempt, which failFast acts on', async () => {
    let calls = 0;
    const fn = (_, task) => (calls++ === 0 ? raise(b) : addToContext(a) && untilAborted(task));
    const { error } = await mapSettled([0], fn, { retry: { attempts: 2, delay: 0 }, failFast: true });
    expect(lines(error)).toEqual(['0: a', '0: b']);
  });
});
