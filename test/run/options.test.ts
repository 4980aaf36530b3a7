// Bad options of the scheduler and its layers, and bad results of their callbacks.
import { forEach, Group, mapSettled } from 'merror';
import { expect, test } from 'vitest';
import { idle, lines, raise, warnings } from '../support/control.js';

const [a, b] = ['a', 'b'].map((message) => new Error(message));

test.each([
  [{ throttle: 1 }, /^throttle must be a function/],
  [{ perKey: 1 }, /^perKey must be/],
  [{ perKey: { failFast: 1 } }, /^perKey.failFast must be/],
  [{ retry: { attempts: 2, onRetry: 1 } }, /^retry.onRetry must be/],
  [{ retry: { attempts: 2, maxDelay: -1 } }, /^retry.maxDelay must be/],
  [{ retry: { attempts: 2, when: [a, 1] } }, /^retry.when\[1\] must be an error, an error class/],
])('%j is refused by name', (options, message) => {
  expect(() => new Group(options)).toThrow(message);
});

test.each([
  [{ delay: () => 'soon' }, /^The result of delay must be/],
  [{ when: async () => true }, /^The result of retry.when must be a boolean/],
])('a bad result of a callback is named: %#', async (rules, message) => {
  const { error } = await mapSettled([0], () => raise(a), { retry: { attempts: 2, ...rules } });
  expect(error.errors).toEqual([a, expect.objectContaining({ message: expect.stringMatching(message) })]);
});

test('a class whose instanceof throws matches nothing', async () => {
  class Odd extends Error {
    static [Symbol.hasInstance] = () => raise(b);
  }
  expect(lines((await mapSettled([0], () => raise(a), { ignore: Odd })).error)).toEqual(['0: a']);
});

test('limitsFor is warned of a misspelled concurrency', async () => {
  const seen = warnings();
  await forEach('x', String, { perKey: { key: String, limitsFor: () => ({ concurency: 5 }) } });
  await idle();
  expect(seen.map(({ message }) => message)).toEqual([expect.stringContaining('Use concurrency')]);
});
