import { Writable } from 'node:stream';
import { Builder, combineErrors, mapSettled, summarizeError, wrapError } from 'merror';
import pino from 'pino';
import { expect, test } from 'vitest';
import { coded, hostileValues, raise, range } from '../support/control.js';

const bytes = (value) => Buffer.byteLength(JSON.stringify(value));

test('1,000 failures make one short line in pino', async () => {
  const fail = (n) =>
    raise(
      n % 10
        ? coded(`HTTP 404 for /users/${n}`, 'E_404')
        : new TypeError('fetch failed', { cause: coded('refused', 'ECONNREFUSED') }),
    );
  const { error } = await mapSettled(range(1000), fail, { label: 'sync', maxErrors: 990 });
  let line;
  const stream = new Writable({ write: (chunk, _, done) => ((line = chunk), done()) });
  pino({ serializers: { err: summarizeError } }, stream).error({ err: error });
  expect(line.length).toBeLessThan(16_000);
  const stack = expect.stringContaining('summary.test.ts');
  expect(JSON.parse(line).err).toEqual({
    name: 'MultiError',
    message: error.message,
    stack,
    label: 'sync',
    count: 1000,
    dropped: 10,
    kinds: [
      {
        name: 'TypeError',
        message: 'fetch failed',
        count: 99,
        paths: ['0', '10', '20'],
        cause: 'Error [ECONNREFUSED]: refused',
        stack,
      },
      { name: 'Error', message: 'HTTP 404 for /users/1', code: 'E_404', count: 891, paths: ['1', '2', '3'], stack },
    ],
  });
});

test('a plain error is one kind, and a wrapped MultiError shows its own', () => {
  expect(summarizeError(coded('gone', 'ENOENT'), { stacks: false })).toStrictEqual({
    name: 'Error',
    message: 'gone',
    code: 'ENOENT',
    count: 1,
    dropped: 0,
    kinds: [{ name: 'Error', message: 'gone', code: 'ENOENT', count: 1, paths: [] }],
  });
  expect(summarizeError(wrapError(combineErrors('a', 'b'), 'load'))).toMatchObject({
    message: 'load: 2 errors: a; b',
    count: 2,
    kinds: [{ message: 'a' }, { message: 'b' }],
  });
});

test.each(['x', '😀', '\u0000'])('stays within 16 kB when all is long, of %j', (character) => {
  const long = character.repeat(30_000);
  const builder = new Builder({ label: long });
  const meta = Object.fromEntries(range(50).map((n) => [n + long, { list: range(50).map(() => long) }]));
  for (const n of range(200))
    builder.add(Object.assign(new Error(long, { cause: long }), { name: (n % 40) + long, code: long }), {
      label: n + long,
      meta,
    });
  const summary = summarizeError(builder.build());
  expect([bytes(summary) <= 16_000, summary.count, summary.kinds.length > 1]).toEqual([true, 200, true]);
});

test('maxEntries keeps the commonest kinds, and Infinity all', () => {
  const error = combineErrors(...range(100).map((n) => coded('x', `E${n}`)), coded('x', 'E7'));
  expect(summarizeError(error, { maxEntries: 1 }).kinds).toMatchObject([{ code: 'E7', count: 2 }]);
  expect(summarizeError(error, { maxEntries: Infinity }).kinds).toHaveLength(100);
});

test.each([...hostileValues(), { name: 'undefined', get: () => undefined }])(
  '$name, as error, meta or options, gives plain JSON',
  ({ get }) => {
    const held = new Builder().add('x', { meta: { value: get(), big: 1n, when: new Date(0), nan: NaN } }).build();
    for (const summary of [summarizeError(get(), get()), summarizeError(held, { maxEntries: get() })]) {
      expect([summary.count > 0, JSON.parse(JSON.stringify(summary))]).toStrictEqual([true, summary]);
    }
  },
);
