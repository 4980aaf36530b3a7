import { Group, map, mapSettled } from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { fakeTimers, idle, lines, never, raise, range, sleep, uncollected } from '../support/control.js';
import { retry, runOne } from '../support/retry.js';

const a = new Error('a');

describe('work that ends after its timeout', () => {
  const send = () => sleep(80).then(() => 'sent');

  test.each([
    ['no attempt is left', { attempts: 1 }],
    ['when refuses timeouts', { attempts: 3, when: a }],
  ])('times out where %s', async (_, rules) => {
    const { error, calls } = await runOne(send, { retry: rules, taskTimeout: 50 });
    expect([lines(error), calls]).toEqual([['0: timed out after 50 ms'], 1]);
  });

  test('is taken although a run inside it went on, and onRetry hears of nothing', async () => {
    const onRetry = vi.fn();
    const { result, calls } = await runOne(() => map([0], send), { retry: { ...retry, onRetry }, taskTimeout: 50 });
    expect([result.value, calls, onRetry.mock.calls]).toEqual([['sent'], 1, []]);
  });

  test('is taken although a run inside it was cleaning up', async () => {
    const fn = () => {
      const group = new Group();
      group.defer(send);
      return group.wait();
    };
    expect(await runOne(fn, { taskTimeout: 50, cascade: true })).toMatchObject({ error: undefined, calls: 1 });
  });

  test('is taken in place of a third attempt, if it ends during the second', async () => {
    const told = uncollected();
    const fn = (call) => (call === 1 ? sleep(160).then(() => 'sent') : sleep(20).then(() => raise(a)));
    const { result, calls } = await runOne(fn, { taskTimeout: 50, grace: 1 });
    expect([result.value, calls, told.length]).toEqual(['sent', 2, 1]);
  });

  test('is taken while its retry waits for the throttle', async () => {
    let asked = 0;
    const { result, calls } = await runOne(() => sleep(200).then(() => 'sent'), {
      taskTimeout: 50,
      grace: 1,
      throttle: () => asked++ > 0 && sleep(100),
    });
    expect([result.value, calls, asked]).toEqual(['sent', 1, 2]);
  });
});

describe('two writes to one key, of which the first is abandoned', () => {
  async function write(firstMs, failFast) {
    fakeTimers();
    const [told, landed] = [uncollected(), []];
    let calls = 0;
    const fn = (value, { signal }) => sleep(++calls === 1 ? firstMs : 5).then(() => signal && landed.push(value));
    const options = { perKey: { key: () => 'row', failFast }, taskTimeout: 50, grace: 0, retry, itemLabel: String };
    const running = mapSettled(['v1', 'v2'], fn, options);
    for (const _ of range(40)) await vi.advanceTimersByTimeAsync(10).then(idle);
    const { error, remaining } = await running;
    return [landed, lines(error), remaining, told.map(({ message }) => message)];
  }

  test('the key fails under failFast', async () => {
    expect(await write(300, true)).toEqual([['v1'], ['v1: timed out after 50 ms'], ['v1', 'v2'], []]);
  });

  test('the abandoned write is named where there is no failFast', async () => {
    expect(await write(300, false)).toEqual([['v1', 'v2', 'v1'], [], [], [expect.stringMatching(/^abandoned v1: /)]]);
  });

  test.each([true, false])('one that is over before its retry is due harms nothing', async (failFast) => {
    expect(await write(90, failFast)).toEqual([['v1', 'v1', 'v2'], [], [], []]);
  });

  test("a group's task that has no key is retried under failFast", async () => {
    const [told, fn] = [uncollected(), vi.fn().mockImplementationOnce(never)];
    const group = new Group({ perKey: { failFast: true }, taskTimeout: 1, grace: 0, retry: { attempts: 2, delay: 1 } });
    group.go(fn);
    expect([await group.settle(), fn.mock.calls.length, told.length]).toEqual([undefined, 2, 1]);
  });
});
