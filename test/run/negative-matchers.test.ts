import { everyError, forEach, hasError, mapSettled, splitErrors } from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { coded, lines, raise, range, untilAborted } from '../support/control.js';
import { serve } from '../support/net.js';
import { runOne } from '../support/retry.js';

const a = new Error('a');
const b = new Error('b');

describe('a test that excludes', () => {
  const fatal = Object.assign(new Error('fatal', { cause: a }), { fatal: true });
  const isHarmless = (error) => !error.fatal;

  test('sends a real 400 once', async () => {
    const handler = vi.fn((_, response) => response.writeHead(400).end());
    async function post(url) {
      const response = await fetch(url);
      throw Object.assign(new Error('HTTP 400', { cause: response }), { status: response.status });
    }
    await mapSettled([await serve(handler)], post, { retry: { attempts: 3, when: (error) => error.status !== 400 } });
    expect(handler).toHaveBeenCalledOnce();
  });

  test.each([
    ['a cause', fatal],
    ['the members of a cause', Object.assign(new Error('x', { cause: new AggregateError([a, b]) }), { fatal: true })],
    ['a cause that is also a member', new AggregateError([fatal, a])],
    ['a member that is also a cause', new AggregateError([a, fatal])],
  ])('is not overruled by %s', (_, error) => {
    expect([everyError(error, isHarmless), everyError(error, [{ code: 'X' }, isHarmless])]).toEqual([false, false]);
    expect(splitErrors(error, isHarmless)[1]).toBeDefined();
  });

  test('is not overruled by a cause when it is the echo option', async () => {
    const fn = (_, task) => untilAborted(task).catch(() => raise(fatal));
    expect(lines((await runOne(fn, { timeout: 5, echo: isHarmless })).error)).toContain('0: fatal');
  });

  test('leaves hasError, members, and a test that includes as they are', () => {
    const reset = new Error('fetch failed', { cause: coded('reset', 'ECONNRESET') });
    expect([
      hasError(fatal, isHarmless),
      everyError(new AggregateError([a, b]), isHarmless),
      everyError(reset, [isHarmless.bind(null, fatal), (error) => error.code === 'ECONNRESET']),
    ]).toEqual([true, true, true]);
  });

  test('is found out by one question, asked only when it matters, whose throw is a no', async () => {
    const isReset = vi.fn((error) => error.code.endsWith('RESET'));
    const reset = () => Object.assign(coded('outer', 'E'), { cause: coded('reset', 'ECONNRESET') });
    expect([everyError(coded('x', 'RESET'), isReset), isReset.mock.calls.length]).toEqual([true, 1]);
    for (const _ of range(2)) await forEach(range(3), () => raise(reset()), { ignore: isReset });
    expect(isReset.mock.calls.filter(([error]) => !error.code)).toHaveLength(1);
  });
});
