import { mapSettled } from 'merror';
import { describe, expect, test } from 'vitest';
import { range, untilAborted } from '../support/control.js';

describe('mapSettled at its deadline', () => {
  const groups = () => new Map(range(12).map((n) => [n, `m${n}`]));

  test.each([
    ['the values of a Map', () => groups().values(), 12],
    ['the entries of an array', () => range(12).entries(), 12],
    ['a typed array', () => new Uint8Array(12), 12],
    ['a string', () => 'x'.repeat(12), 12],
    [
      'a generator, which may never end',
      function* () {
        for (;;) yield 1;
      },
      6,
    ],
  ])('over %s', async (_, source, count) => {
    const { results } = await mapSettled(source(), (_item, task) => untilAborted(task), {
      concurrency: 6,
      timeout: 20,
    });
    expect(results.map(({ status }) => status)).toEqual(range(count).map((n) => (n < 6 ? 'cancelled' : 'skipped')));
  });
});
