import { forEach, Group, map, mapSettled } from 'merror';
import pLimit from 'p-limit';
import { describe, expect, test } from 'vitest';
import { gate, idle, meter, never, range } from '../support/control.js';

const counts = (limit) => [limit.activeCount, limit.pendingCount];

/** A group of tasks that end when the test says. */
function gated(options, count) {
  const group = new Group(options);
  const gates = range(count).map(() => gate());
  for (const each of gates) group.go(() => each);
  const finish = async (...indexes) => {
    for (const index of indexes) gates[index].open();
    await idle();
    return group.stats.running;
  };
  return { group, finish };
}

describe.each([
  ['a number', (n) => n],
  ['a limiter', pLimit],
])('with %s', (_, limit) => {
  test('tryGo takes a task only if a slot is free', async () => {
    const { group, finish } = gated({ concurrency: limit(2) }, 1);
    expect([group.tryGo(never), group.tryGo(never)]).toEqual([true, false]);
    await finish(0);
    expect([group.tryGo(never), group.tryGo(never)]).toEqual([true, false]);
  });

  test('ready holds several producers back, so that nothing queues', async () => {
    const group = new Group({ concurrency: limit(2) });
    const taken = [];
    const produce = async () => {
      for (const _ of range(20)) {
        await group.ready();
        taken.push(group.tryGo(idle));
      }
    };
    await Promise.all(range(3).map(produce));
    await group.wait();
    expect(taken).toEqual(range(60).map(() => true));
  });

  test('ready passes an unused slot on, and resolves on cancel', async () => {
    const { group, finish } = gated({ concurrency: limit(1) }, 1);
    const waiting = Promise.all([group.ready(), group.ready()]);
    expect(await Promise.race([waiting, idle()])).toBeUndefined();
    await finish(0);
    await waiting;
    group.go(never);
    const blocked = group.ready();
    group.cancel();
    await expect(blocked).resolves.toBeUndefined();
  });

  test('ready in a task does not wait for that task', async () => {
    const group = new Group({ concurrency: limit(1) });
    group.go(() => group.ready().then(() => group.go(() => {})));
    await group.wait();
    expect(group.stats.succeeded).toBe(2);
  });

  test('setConcurrency raises and lowers while tasks run', async () => {
    const { group, finish } = gated({ concurrency: limit(1) }, 6);
    group.setConcurrency(3);
    expect(await finish()).toBe(3);
    group.setConcurrency(1);
    expect([await finish(0), await finish(1), await finish(2)]).toEqual([2, 1, 1]);
    group.setConcurrency(Infinity);
    expect(await finish()).toBe(3);
  });
});

test('a limit that is set later counts the tasks that are running', async () => {
  const { group, finish } = gated({}, 4);
  group.setConcurrency(2);
  for (const _ of range(3)) group.go(never);
  expect([await finish(0), await finish(3), await finish(1), await finish(2)]).toEqual([3, 2, 2, 2]);
});

describe('a shared limiter', () => {
  test('limits all its users together, and is left clean', async () => {
    const concurrency = pLimit(3);
    const load = meter();
    const users = range(4).map(() => forEach(range(10), () => load.run(), { concurrency }));
    await Promise.all([...users, concurrency.map(range(10), () => load.run())]);
    await forEach(range(10), () => {}, { concurrency });
    expect([load.peak, counts(concurrency)]).toEqual([3, [0, 0]]);
  });

  test('is not hogged', async () => {
    const concurrency = pLimit(1);
    const order = [];
    const work = (name) => idle().then(() => order.push(name));
    const long = forEach(range(50), () => work('long'), { concurrency });
    await Promise.all([long, concurrency(work, 'other'), forEach([1], () => work('short'), { concurrency })]);
    expect(Math.max(order.indexOf('other'), order.indexOf('short'))).toBeLessThan(5);
  });

  test('is not held by a group that has nothing to do', async () => {
    const concurrency = pLimit(1);
    await gated({ concurrency }, 1).finish(0);
    expect(counts(concurrency)).toEqual([0, 0]);
  });

  test('is not cleared by a cancel, and a cancelled group does not wait for it', async () => {
    const concurrency = pLimit(1);
    const holder = gate();
    const others = [concurrency(() => holder), concurrency(() => 'ran')];
    const { group } = gated({ concurrency }, 3);
    group.cancel();
    await group.wait();
    holder.open('held');
    expect(await Promise.all(others)).toEqual(['held', 'ran']);
  });

  test('that throws its queue out is asked again', async () => {
    const concurrency = pLimit({ concurrency: 1, rejectOnClear: true });
    const holder = gate();
    void concurrency(() => holder);
    const running = map([1, 2], (n) => n, { concurrency });
    concurrency.clearQueue();
    holder.open();
    expect(await running).toEqual([1, 2]);
  });

  test('can be used by the source too', async () => {
    const concurrency = pLimit(1);
    async function* pages() {
      for (const page of range(3)) yield await concurrency(() => page);
    }
    expect(await map(pages(), (page) => page, { concurrency })).toEqual([0, 1, 2]);
  });
});

describe('nesting on one limiter', () => {
  test.each([1, 2, 5])('of %i completes, with no more innermost tasks than that', async (limit) => {
    const concurrency = pLimit(limit);
    const load = meter();
    const level = (depth) =>
      depth === 0
        ? load.run()
        : Promise.all(range(2).map(() => forEach(range(2), () => level(depth - 1), { concurrency })));
    await level(3);
    expect([load.peak, counts(concurrency)]).toEqual([limit, [0, 0]]);
  });

  test("leaves no pile of requests in the limiter's queue", async () => {
    const concurrency = pLimit(1);
    const manyNested = async () => {
      for (const _ of range(100)) await forEach(range(3), () => {}, { concurrency });
      return concurrency.pendingCount;
    };
    expect(await map([1], manyNested, { concurrency })).toEqual([1]);
  });

  test('works through a group with another limit', async () => {
    const concurrency = pLimit(1);
    const inner = () => map([3], (n) => n, { concurrency });
    expect(await map([1], () => map([2, 2], inner, { concurrency: 1 }), { concurrency })).toEqual([[[3], [3]]]);
  });

  test('keeps the slot taken while a nested task outlives its parent', async () => {
    const concurrency = pLimit(1);
    const child = gate();
    const group = new Group({ concurrency });
    group.go(() => void forEach([1], () => child, { concurrency }));
    group.go(() => {});
    await idle();
    expect(group.stats.queued).toBe(1);
    child.open();
    await group.wait();
    expect(group.stats.succeeded).toBe(2);
  });

  test('frees the slot of an abandoned task, even if it is lent', async () => {
    const concurrency = pLimit(1);
    const tasks = [() => forEach([1], never, { concurrency }), () => 'ran'];
    const { results } = await mapSettled(tasks, (fn) => fn(), { concurrency, taskTimeout: 1, grace: 0 });
    expect(results[1].value).toBe('ran');
  });
});

describe.each([0, 1, 3])('after a group timed out in its queue, clearQueue, and %i other calls', (others) => {
  test('a limiter still lets a new map run', async () => {
    const concurrency = pLimit(1);
    const holder = gate();
    void concurrency(() => holder);
    await mapSettled([1], never, { concurrency, timeout: 1 });
    concurrency.clearQueue();
    for (const _ of range(others)) void concurrency(idle);
    const running = map([1, 2], (n) => n, { concurrency });
    holder.open();
    expect([await running, counts(concurrency)]).toEqual([
      [1, 2],
      [0, 0],
    ]);
  });
});

test('the end of a group wakes a producer who waits for a limiter that others fill', async () => {
  const concurrency = pLimit(1);
  void concurrency(never);
  const group = new Group({ concurrency });
  await expect(Promise.all([group.ready(), group.wait()])).resolves.toEqual([undefined, undefined]);
});
