// Who goes next, and how many may run, where tasks wait for a key, a pause or a retry.
import { addToContext, forEach, Group, mapSettled } from 'merror';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { counting, fakeTimers, gate, idle, lines, never, raise, range, sleep, timeOf } from '../support/control.js';

const a = new Error('a');
const refusal = (seconds?) =>
  Object.assign(new Error('429'), { status: 429, headers: { 'retry-after': seconds?.toString() } });
const refuse = (seconds?) => () => raise(refusal(seconds));
const pass = (ms) => vi.advanceTimersByTimeAsync(ms).then(idle);
const longWait = { attempts: 2, delay: () => 1e9 };

/** A group under fake timers, with a way to add tasks that hang until the test settles them. */
function groupWith(options, details?) {
  fakeTimers();
  const group = new Group({ onError() {}, ...options });
  onTestFinished(() => group.cancel());
  function hang(count) {
    const ends = range(count).map(() => gate());
    for (const end of ends) group.go(() => end, details);
    return ends;
  }
  /** Ends tasks, adds more than can run, and gives how many do. */
  async function capacityAfter(end) {
    await end();
    await idle();
    void hang(60);
    await idle();
    return group.stats.running;
  }
  return { group, hang, capacityAfter };
}

describe('the pace', () => {
  test.each([
    ["the run's limit", { concurrency: 20 }, 16],
    ["a key's limit", { concurrency: 50, perKey: { concurrency: 20 } }, 16],
    ["the run's limit, where that is below the key's", { concurrency: 10, perKey: { concurrency: 20 } }, 8],
  ])('falls from %s, although fewer run', async (_, options, capacity) => {
    const { hang, capacityAfter } = groupWith({ retry: longWait, ...options }, options.perKey && { key: 'x' });
    expect(await capacityAfter(() => hang(3)[0].fail(refusal()))).toBe(capacity);
  });

  test.each([
    [7, 2],
    [8, 20],
  ])('after %i tasks were lost, and one more refusal, is %i', async (losses, capacity) => {
    const { hang, capacityAfter } = groupWith({ concurrency: 20, retry: longWait });
    const refuseAll = () => hang(losses + 1).forEach((end, at) => end.fail(refusal(at < losses ? 61 : undefined)));
    expect(await capacityAfter(refuseAll)).toBe(capacity);
  });

  test('is no limit any more once successes have raised it to the full', async () => {
    const { group, hang, capacityAfter } = groupWith({ concurrency: 20, retry: longWait });
    const [refused, ...others] = hang(5);
    refused.fail(refusal());
    for (const end of others) end.open();
    expect(await capacityAfter(() => idle().then(() => group.setConcurrency(40)))).toBe(40);
  });

  test('rises only after 10 s without a refusal', async () => {
    const { group, hang, capacityAfter } = groupWith({ concurrency: 25, retry: longWait });
    const [first, second] = hang(2);
    first.fail(refusal());
    await pass(9000);
    const running = [await capacityAfter(() => second.fail(refusal()))];
    for (const ms of [9999, 1]) running.push(await pass(ms).then(() => group.stats.running));
    expect(running).toEqual([16, 16, 17]);
  });

  test.each([undefined, {}])(
    'with no limit, rises past its start only while tasks wait (perKey: %j)',
    async (perKey) => {
      const { group, hang, capacityAfter } = groupWith({
        retry: { attempts: 1, when: (error) => error !== a },
        perKey,
      });
      for (const [at, end] of hang(20).entries()) end.fail(at === 0 ? refusal() : a);
      await pass(59_000);
      void hang(19);
      await pass(1e6);
      const running = [await capacityAfter(idle)];
      for (const _ of range(2)) running.push(await pass(10_000).then(() => group.stats.running));
      expect(running).toEqual([20, 21, 22]);
    },
  );

  test.each([undefined, {}])('recovers while nothing runs (perKey: %j)', async (perKey) => {
    const { hang, capacityAfter } = groupWith({ concurrency: 20, retry: { attempts: 1 }, perKey });
    hang(1)[0].fail(refusal());
    expect(await capacityAfter(() => pass(40_000))).toBe(20);
  });

  test('leaves tryGo the room that it has, inside a task too', async () => {
    const { group, hang } = groupWith({ concurrency: 20, retry: longWait });
    hang(10)[0].fail(refusal());
    await idle();
    let taken;
    group.go(() => (taken = range(20).filter(() => group.tryGo(never)).length));
    expect(taken).toBe(6);
  });

  test.each([
    ['the latest go first while nothing has succeeded', false, [3, 2, 1]],
    ['they keep their order after a success', true, [1, 2, 3]],
  ])('where retries wait for it, %s', async (_, succeeds, order) => {
    const { group, hang } = groupWith({ concurrency: 6, retry: { attempts: 2, delay: () => 0 } });
    const [[first, second], refused, retried] = [hang(2), range(4).map(() => gate()), []];
    for (const n of range(4)) {
      const retry = () => retried.push(n) && sleep(10).then(() => raise(a));
      group.go(vi.fn(retry).mockReturnValueOnce(refused[n]));
    }
    first.fail(refusal(61));
    if (succeeds) second.open();
    else second.fail(refusal(61));
    // The first one's pause holds the other three back.
    for (const [n, end] of refused.entries()) await pass(1).then(() => end.fail(refusal(n === 0 ? 1 : 0)));
    await pass(2000);
    expect(retried.filter((n) => n > 0)).toEqual(order);
  });
});

describe('a pause', () => {
  test.each([
    ['a Retry-After of maxDelay', refusal(2), 2000, 3],
    ['one over it', refusal(3), 0, 2],
    ['one of 0', refusal(0), 500, 3],
  ])('after %s', async (_, error, ms, calls) => {
    const retry = { attempts: 2, maxDelay: 2000, delay: () => 5000 };
    const times = [];
    const fn = () => times.push(Date.now()) === 1 && raise(error);
    await timeOf(() => mapSettled(range(2), fn, { concurrency: 1, retry }));
    expect([times[1] - times[0], times.length]).toEqual([ms, calls]);
  });

  test('does not follow a failure that is no refusal, although the run is down to one', async () => {
    const [errors, times] = [[refusal(), a], []];
    const fn = () => errors[times.push(Date.now()) - 1] && raise(errors[times.length - 1]);
    await timeOf(() => forEach(range(3), fn, { concurrency: 1, retry: { attempts: 2, delay: () => 5000 } }));
    expect(times.slice(0, 3).map((time) => time - times[0])).toEqual([0, 500, 500]);
  });

  test('keeps the source from being read', async () => {
    fakeTimers();
    const { state, source } = counting(false);
    void forEach(source, (n) => (n === 0 ? never() : raise(refusal(5))), { concurrency: 4, retry: longWait });
    await idle();
    const before = state.pulled;
    await pass(4000);
    expect([before, state.pulled]).toEqual([4, 4]);
  });

  test('keeps the process alive only while a task waits for it', async () => {
    const timers = vi.spyOn(globalThis, 'setTimeout');
    onTestFinished(() => timers.mockRestore());
    const group = new Group({ perKey: { interval: 1e6 } });
    const isHeld = () => timers.mock.results[timers.mock.calls.findIndex(([, ms]) => ms === 1e6)].value.hasRef();
    const held = [];
    for (const _ of range(2)) {
      group.go(() => {}, { key: 'x' });
      held.push(await idle().then(isHeld));
    }
    group.cancel();
    expect([held, await group.settle()]).toEqual([[false, true], undefined]);
  });

  test('keeps the process alive while a source has more, which a running task may be waiting for', async () => {
    const timers = vi.spyOn(globalThis, 'setTimeout');
    onTestFinished(() => timers.mockRestore());
    const [stop, end] = [new AbortController(), gate()];
    const options = { concurrency: 2, retry: { attempts: 1 }, signal: stop.signal };
    const done = mapSettled(counting(false).source, (n) => (n ? raise(refusal(50)) : end), options);
    await idle();
    const isHeld = timers.mock.results.some(({ value }) => value.hasRef());
    stop.abort();
    end.open();
    expect([isHeld, (await done).results.length]).toEqual([true, 2]);
  });

  test('works where a timer is a number, as on edge runtimes', async () => {
    const real = setTimeout;
    vi.stubGlobal('setTimeout', (callback, ms) => Number(real(callback, ms)));
    onTestFinished(() => void vi.unstubAllGlobals());
    expect((await mapSettled('xx', String, { perKey: { key: String, interval: 1 } })).error).toBeUndefined();
  });

  test.each([
    ['its interval', { concurrency: 3, interval: 1e6 }],
    ['its key', {}],
  ])('a cancel skips at once what waits for %s', async (_, perKey) => {
    const { group, hang } = groupWith({ perKey }, { key: 'x' });
    void hang(3);
    await idle();
    group.cancel();
    expect(group.stats).toMatchObject({ running: 1, queued: 0, skipped: 2 });
  });
});

describe('the next slot', () => {
  async function orderOf(items, options, work) {
    const order = [];
    await timeOf(() => forEach(items, (item) => work(item, order.push(item)), { concurrency: 1, ...options }));
    return order.join(' ');
  }

  test('goes to a retry before a task that has waited for its interval', async () => {
    const options = {
      perKey: { key: ([key]) => key, concurrency: 2, interval: 10 },
      retry: { attempts: 2, delay: 20 },
    };
    const work = (item, call) => (call === 2 ? raise(a) : item === 'c' && sleep(50));
    expect(await orderOf(['a1', 'a2', 'b', 'c'], options, work)).toBe('a1 b c b a2');
  });

  test("goes to a retry that has waited for its interval before its key's next retry", async () => {
    const options = {
      perKey: { key: ([key]) => key, concurrency: 2, limitsFor: (key) => ({ interval: key === 'a' ? 10 : 17 }) },
      retry: { attempts: 2, delay: () => 15 },
    };
    const work = (item, call) => (item.startsWith('a') && call <= 3 ? raise(a) : item === 'b2' && sleep(50));
    expect(await orderOf(['a1', 'a2', 'b1', 'b2'], options, work)).toBe('a1 b1 a2 b2 a1 a2');
  });

  test('goes two times of three to a key that has a queue', async () => {
    expect(await orderOf('xxxxxxabc'.split(''), { perKey: { key: String } }, () => sleep(1))).toBe('x x x a x x b x c');
  });

  test.each([
    ['a retry', { retry: { attempts: 2, delay: () => 0 } }, 3, 'z'],
    ['its key', {}, 3, 'z'],
    ['its interval', { perKey: { concurrency: 3, interval: 100 } }, 3, 'z'],
    ['its interval, where tryGo has the same key', { perKey: { concurrency: 3, interval: 100 } }, 4, 'y'],
  ])("is not tryGo's, if a task has waited for %s", async (_, options, slots, key) => {
    const { group, hang } = groupWith({ concurrency: 8, perKey: {}, ...options });
    const [end, taken] = [gate(), []];
    const ask = () => taken.push(group.tryGo(never, { key })) && never();
    void hang(1);
    for (const each of 'xy') {
      group.go(vi.fn(ask).mockReturnValueOnce(end), { key: each });
      if (!options.retry) group.go(ask, { key: each });
    }
    group.setConcurrency(1);
    end.fail(a);
    await pass(100);
    group.setConcurrency(slots);
    await idle();
    expect(taken).toEqual([false, false]);
  });
});

describe('a key', () => {
  test('that has failed has its later tasks skipped while no slot is free', async () => {
    const { group, hang } = groupWith({ concurrency: 1, perKey: { failFast: true } });
    group.go(refuse(), { key: 'x' });
    void hang(1);
    await idle();
    group.go(never, { key: 'x' });
    expect(group.stats).toMatchObject({ queued: 0, skipped: 1 });
  });

  test('that fails while a task waits for the throttle has that skipped', async () => {
    const options = {
      perKey: { key: () => 0, concurrency: 2, failFast: true },
      throttle: ({ index }) => index && idle(),
    };
    const { results } = await mapSettled(range(2), refuse(), options);
    expect(results.map(({ status }) => status)).toEqual(['rejected', 'skipped']);
  });

  test('that has failed gets no retry for a task that was running', async () => {
    const onRetry = vi.fn();
    const options = {
      perKey: { key: () => 0, concurrency: 2, failFast: true },
      retry: { attempts: 2, when: a, onRetry },
    };
    const { results } = await mapSettled(range(2), (n) => (n ? idle().then(() => raise(a)) : raise('fatal')), options);
    expect([results.map(({ status }) => status), onRetry.mock.calls]).toEqual([['rejected', 'rejected'], []]);
  });

  test('whose function throws an ignored error leaves nothing to run again', async () => {
    const { error, remaining } = await mapSettled([0], String, { perKey: { key: () => raise(a) }, ignore: a });
    expect([error, remaining]).toEqual([undefined, []]);
  });

  test('takes a report from a task that has ended', async () => {
    const group = new Group({ perKey: { failFast: true } });
    group.go(() => void idle().then(() => addToContext(a)), { key: 'x', label: 'late' });
    await idle().then(idle);
    expect(lines(await group.settle())).toEqual(['late: a']);
  });
});
