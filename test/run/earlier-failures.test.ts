import { addToContext, formatError, hasError, mapSettled, summarizeError } from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { collecting, script } from '../support/child.js';
import { coded, lines, never, raise, range, sleep, untilAborted } from '../support/control.js';
import { runOne } from '../support/retry.js';

const a = new Error('a');
const b = new Error('b');

describe('earlier', () => {
  const order = (call) => raise(new Error(call === 1 ? 'the ledger is down' : '409 already exists'));
  const earlierOf = ({ error }) => error.entries.map(({ earlier }) => earlier?.map(({ message }) => message));

  test('is in the tree, the summary and onError, and matchers do not enter it', async () => {
    const onError = vi.fn();
    const { error } = await runOne(order, { onError });
    expect(formatError(error).split('\n').slice(1)).toEqual([
      '└─ 0: Error: 409 already exists (after 3 attempts)',
      '   └─ earlier: Error: the ledger is down',
    ]);
    expect(summarizeError(error).kinds[0].earlier).toEqual(['Error: the ledger is down']);
    expect([onError.mock.calls, Object.isFrozen(error.entries[0].earlier)]).toEqual([[[error.entries[0]]], true]);
    expect(hasError(error, ({ message }) => message === 'the ledger is down')).toBe(false);
  });

  test.each([
    ['zzz', undefined],
    ['zyxyxwvz', ['y', 'x', 'w']],
    ['wxyvz', ['w', 'x', 'y']],
  ])('has the first three that differ: %s', async (messages, expected) => {
    const outcome = await runOne((call) => raise(new Error(messages[call - 1])), {
      retry: { attempts: messages.length },
    });
    expect(earlierOf(outcome)).toEqual([expected]);
  });

  test('tells errors apart by name and by code too', async () => {
    const errors = [new TypeError('x'), coded('x', 'E'), new Error('x')];
    expect((await runOne((call) => raise(errors[call - 1]))).error.entries[0].earlier).toEqual(errors.slice(0, 2));
  });

  test('has a timeout and what was thrown after it, and is not on a report', async () => {
    const fn = (call) => (call === 1 ? sleep(80).then(() => raise(a)) : addToContext('note') && raise(b));
    expect(earlierOf(await runOne(fn, { taskTimeout: 50 }))).toEqual([undefined, ['timed out after 50 ms', 'a']]);
  });

  test('is absent if the task returns in the end', async () => {
    expect(earlierOf(await runOne((call) => (call < 3 ? raise(a) : addToContext(b))))).toEqual([undefined]);
  });

  test('keeps errors apart in the tree that are otherwise alike', async () => {
    const calls = [0, 0];
    const fn = (n) => raise(calls[n]++ === 0 && n === 1 ? a : b);
    const { error } = await mapSettled(range(2), fn, { retry: { attempts: 2, delay: 0 } });
    expect(formatError(error)).toContain('1: Error: b (after 2 attempts)\n   └─ earlier: Error: a');
  });

  test('is in the warning for a group that nobody waits for, and does not keep that group alive', async () => {
    const { stdout, stderr } = await collecting(`
      process.on('warning', () => console.log('surfaced'));
      (() => {
        let calls = 0;
        const group = new m.Group({ retry: { attempts: 2, delay: 0 } });
        group.go(() => Promise.reject(calls++ ? new Error('409') : Object.assign(new Error('ledger'), { group })));
      })();
      for (const _ of 'abcd') await collect();
      console.log('exiting');`);
    expect([stdout, stderr]).toEqual(['surfaced\nexiting\n', expect.stringContaining('earlier: Error: ledger')]);
  });
});

describe('a cancel during a later attempt', () => {
  const cancelled = (second, options = {}) =>
    runOne((call, task) => (call === 1 ? raise(a) : second(task)), { timeout: 150, ...options });

  test('records nothing for a task that succeeds all the same', async () => {
    const { error, remaining } = await cancelled(() => sleep(100));
    expect([error.errors.length, remaining]).toEqual([1, []]);
  });

  test('leaves the failure in earlier, if that attempt fails by itself', async () => {
    const { error } = await cancelled((task) => untilAborted(task).catch(() => raise(b)));
    expect(error.entries).toMatchObject([{ error: b, earlier: [a] }, { error: { name: 'TimeoutError' } }]);
  });

  test('records it beside an abandonment', async () => {
    const { error } = await cancelled(never, { grace: 5 });
    expect(lines(error)).toEqual([
      expect.stringContaining('0: abandoned'),
      '0: a',
      expect.stringContaining('timed out'),
    ]);
  });

  test('by Ctrl-C prints the failure', async () => {
    const { child, printed, exit } = script(`
      import { setTimeout as sleep } from 'node:timers/promises';
      let calls = 0;
      async function call(_, { signal }) {
        if (++calls < 4) throw new Error('HTTP 503');
        console.log('fourth');
        await sleep(60_000, 0, { signal });
      }
      await m.runMain(() => m.map([1], call, { retry: { attempts: 5, delay: 1 } }), { cascade: true });`);
    await printed('fourth');
    child.kill('SIGINT');
    expect(await exit).toMatchObject({
      code: 130,
      stderr: 'MultiError: 1 error\n└─ 0: Error: HTTP 503 (after 3 attempts, retry cancelled)\n',
    });
  });
});
