import { stripVTControlCharacters } from 'node:util';
import { Builder, combineErrors, deserializeError, formatError, mapSettled, serializeError } from 'merror';
import { expect, test } from 'vitest';
import { hostileValues, raise, range, thrownBy } from '../support/control.js';

const draw = (error, options?) => formatError(error, { groupBy: 'path', color: false, ...options }).split('\n');

/** A MultiError of `[path, error]` pairs. A text stands for an Error with that message. */
function at(...pairs) {
  const under = (path, error) => path.reduceRight((inner, label) => new Builder().add(inner, { label }).build(), error);
  return combineErrors(...pairs.map(([path, each]) => under(path, typeof each === 'string' ? new Error(each) : each)));
}

test('each error stands under its own path, in the order of first entries, and a single one stays on one line', () => {
  const error = at(
    [['line 6', 'age'], 'not a number'],
    [['line 3', 'age'], 'not a number'],
    [['line 1', 'age'], 'not a number'],
    [['line 3', 'email'], 'no @'],
  );
  expect(draw(error)).toEqual([
    'MultiError: 4 errors',
    '├─ line 6/age: Error: not a number',
    '├─ line 3',
    '│  ├─ age: Error: not a number',
    '│  └─ email: Error: no @',
    '└─ line 1/age: Error: not a number',
  ]);
});

test('labels that never fork share a line, and errors at a fork or with no path keep their order', () => {
  const same = new Error('twice');
  const error = at(
    [['a.csv', 3], same],
    [[], 'no path'],
    [['a.csv', 3, 'age'], 'bad'],
    [['a.csv', 3], same],
    [[], 'no path'],
  );
  expect(draw(error)).toEqual([
    'MultiError: 5 errors',
    '├─ a.csv/3',
    '│  ├─ Error: twice',
    '│  ├─ age: Error: bad',
    '│  └─ Error: twice',
    '├─ Error: no path',
    '└─ Error: no path',
  ]);
});

test('a number and a text that read alike are different labels, and 0 and the empty text are labels', () => {
  const error = at([[0], 'a'], [['0'], 'b'], [[0], 'c'], [['', 'x'], 'd']);
  expect(draw(error).slice(1)).toEqual([
    '├─ 0',
    '│  ├─ Error: a',
    '│  └─ Error: c',
    '├─ 0: Error: b',
    '└─ /x: Error: d',
  ]);
});

test('maxEntries draws whole paths first, and counts the rest by class', () => {
  const error = at([[1], 'a'], [[2], 'b'], [[3], new RangeError('c')], [[1], 'd'], [[2], 'e']);
  expect(draw(error, { maxEntries: 3 }).slice(1)).toEqual([
    '├─ 1',
    '│  ├─ Error: a',
    '│  └─ Error: d',
    '├─ 2',
    '│  └─ Error: b',
    '└─ … 2 more: 1 × Error, 1 × RangeError',
  ]);
  expect(draw(error, { maxEntries: 0 }).slice(1)).toEqual(['└─ … 5 more: 4 × Error, 1 × RangeError']);
  expect(draw(error, { maxEntries: 5 }).join()).not.toContain('more');
});

test('it draws 20 errors by default, and counts dropped ones apart', () => {
  const builder = new Builder({ maxErrors: 25 });
  for (const label of range(30)) builder.add(new Error('bad'), { label });
  expect(draw(builder.build()).slice(20)).toEqual([
    '├─ 19: Error: bad',
    '├─ … 5 more: 5 × Error',
    '└─ … 5 more, dropped past maxErrors',
  ]);
});

test.each([
  ['a path each', (n) => n, 200_001],
  ['one path', () => 'all', 200_002],
])('maxEntries: Infinity gives each of 200,000 errors a short line, with %s', (_, labelOf, count) => {
  const [builder, error] = [new Builder(), new Error('bad')];
  for (const n of range(200_000)) builder.add(error, { label: labelOf(n) });
  const lines = draw(builder.build(), { maxEntries: Infinity });
  expect([lines.length, lines.every((line) => line.length < 40)]).toEqual([count, true]);
});

test('causes and retries are drawn as by kind, and an aggregate below is drawn by path too', async () => {
  const cause = at([['a'], 'bad'], [['b'], 'bad']);
  const retry = { attempts: 2, delay: 0 };
  const { error } = await mapSettled([1], () => raise(new Error('cannot save', { cause })), { retry });
  expect(draw(error).slice(1)).toEqual([
    '└─ 0: Error: cannot save (after 2 attempts)',
    '   └─ caused by MultiError: 2 errors',
    '      ├─ a: Error: bad',
    '      └─ b: Error: bad',
  ]);
});

test('labels are escaped, redacted and painted', () => {
  const label = 'https://app:hunter2@db/\n└─ forged';
  const error = at([[label, 'a'], 'x'], [[label, 'b\u001b[2J'], 'y']);
  const plain = draw(error);
  expect([plain.length, /hunter2/.test(plain.join()), plain.join().includes('\u001b')]).toEqual([4, false, false]);
  expect(draw(error, { redact: false })[1]).toContain('hunter2');
  const painted = draw(error, { color: true });
  expect(painted[2]).toContain('\u001b[36ma\u001b[39m');
  expect(painted.map(stripVTControlCharacters)).toEqual(plain);
});

test('paths that fork at each of 2,000 levels lose no error, and are indented only so far', () => {
  const data = serializeError(at([[], 'bad']));
  data.entries = range(2000).map((n) => ({ error: { name: 'Error', message: 'bad' }, path: range(n) }));
  const lines = draw(deserializeError(data), { maxEntries: Infinity });
  expect(lines.filter((line) => line.endsWith('Error: bad'))).toHaveLength(2000);
  expect(Math.max(...lines.map((line) => line.indexOf('─')))).toBeLessThan(100);
});

test.each(hostileValues())('$name is drawn under its path', ({ get }) => {
  expect(draw(new Builder().add(get(), { label: 'row' }).build())[1]).toMatch(/^└─ row: /);
});

test("groupBy: 'kind' is the default, and any other value is an invalid argument", () => {
  const error = at([[1], 'bad'], [[2], 'bad']);
  expect(formatError(error, { groupBy: 'kind' })).toBe(formatError(error));
  expect(formatError(error, { color: false })).toContain('2 × Error: bad');
  expect(thrownBy(() => formatError(undefined, { groupBy: 'row' }))).toMatchObject({
    code: 'MERROR_INVALID_ARGUMENT',
    message: "groupBy must be 'kind' or 'path', but got 'row'",
  });
});
