import { UnrecoverableError } from 'bullmq';
import { addToContext, forEach, wrapError } from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { gate, lines, never, raise, range, sleep } from '../support/control.js';
import { retry, runOne } from '../support/retry.js';

const a = new Error('a');
const b = new Error('b');

describe("onRetry's promise", () => {
  test('brings the new token, and holds no slot', async () => {
    const [login, seen] = [gate<string>(), []];
    let token = 'old';
    const call = (n) => (n === 1 ? login.open('new') : seen.push(token) && token === 'old' && raise(a));
    const onRetry = async () => (token = await login.then((value) => sleep(5).then(() => value)));
    await forEach(range(2), call, { concurrency: 1, retry: { attempts: 2, delay: 0, onRetry } });
    expect(seen).toEqual(['old', 'new']);
  });

  test('is not waited for after a cancel', async () => {
    const { error } = await runOne(() => raise(a), { timeout: 150, retry: { ...retry, onRetry: never } });
    expect([lines(error)[0], vi.getTimerCount()]).toEqual(['0: a', 0]);
  });

  test('that rejects after maxDelay is a fault of its own, and takes no success away', async () => {
    const onRetry = () => sleep(600).then(() => raise(b));
    const outcome = await runOne((call) => (call === 1 ? raise(a) : sleep(500)), {
      retry: { ...retry, maxDelay: 500, onRetry },
    });
    expect([lines(outcome.error), outcome.remaining]).toEqual([['onRetry callback: b'], []]);
  });
});

class GoneForGood extends UnrecoverableError {}

test.each([
  ['as it is', new UnrecoverableError('no'), undefined, 1],
  ['as a subclass', new GoneForGood('no'), undefined, 1],
  ['wrapped', wrapError(new UnrecoverableError('no'), 'job'), undefined, 1],
  ['beside another error', new AggregateError([a, new UnrecoverableError('no')]), undefined, 1],
  ['which when accepts', new UnrecoverableError('no'), () => true, 3],
])('an UnrecoverableError %s', async (_, error, when, calls) => {
  expect((await runOne(() => raise(error), { retry: { ...retry, when } })).calls).toBe(calls);
});

test.each([
  [900, 0],
  [2000, 2000],
])('an attempt with %i reports past maxErrors is retried, and onError hears %i', async (reports, heard) => {
  const onError = vi.fn();
  const fn = (call) => call === 1 && range(reports).map(() => addToContext(a)) && raise(b);
  const { error, calls } = await runOne(fn, { maxErrors: 0, onError });
  expect([error, calls, onError.mock.calls.length]).toEqual([undefined, 2, heard]);
});
