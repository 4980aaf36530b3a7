import { inspect, isDeepStrictEqual, types } from 'node:util';
import { runInNewContext } from 'node:vm';
import { AbortError } from 'abort-controller-x';
import {
  Builder,
  combineErrors,
  deserializeError,
  formatError,
  listFormat,
  map,
  MultiError,
  serializeError,
  splitErrors,
  summarizeError,
} from 'merror';
import { describe, expect, test } from 'vitest';
import winston from 'winston';
import { hostileValues, lines, raise, range, rejection, thrownBy } from '../support/control.js';

const a = new Error('a');
const b = new TypeError('b');
const sample = () =>
  new Builder({ label: 'job' })
    .add(a, { label: 'x', meta: { id: 1 } })
    .add(b)
    .build();

describe('the frozen form', () => {
  test('is a native AggregateError that holds the very errors', () => {
    const error = sample();
    expect(error).toBeInstanceOf(MultiError);
    expect(error).toBeInstanceOf(AggregateError);
    expect(types.isNativeError(error)).toBe(true);
    expect(error).toMatchObject({ name: 'MultiError', label: 'job', dropped: 0 });
    expect(error.errors[0]).toBe(a);
    expect(error.entries).toStrictEqual([
      { error: a, path: ['x'], meta: { id: 1 } },
      { error: b, path: [] },
    ]);
    expect(Object.isFrozen(a)).toBe(false);
  });

  test('is frozen down to the paths', () => {
    const error = sample();
    const parts = [error, error.errors, error.entries, ...error.entries.flatMap((entry) => [entry, entry.path])];
    expect(parts.filter((part) => !Object.isFrozen(part))).toEqual([]);
  });

  test.each(['message', 'stack', 'errors', 'entries', 'label', 'dropped', 'name'])('%s cannot be set', (key) => {
    const error = sample();
    const before = error[key];
    expect(Reflect.set(error, key, 'changed')).toBe(false);
    expect(error[key]).toBe(before);
  });

  test('keeps a new property beside it, for that error alone', () => {
    const error = sample();
    const keys = Reflect.ownKeys(error);
    const mark = Symbol('mark');
    Object.assign(error, { status: 400, [mark]: true });
    expect([error.status, error[mark], sample().status]).toEqual([400, true, undefined]);
    expect(Reflect.ownKeys(error)).toEqual(keys);
    expect([error.thaw().status, error.thaw()[mark]]).toEqual([400, undefined]);
  });

  test('keeps its message through structuredClone', () => {
    expect(structuredClone(sample()).message).toBe('job: 2 errors: x: a; b');
  });

  test('has a stack that starts at the caller', () => {
    expect(sample().stack.split('\n').slice(0, 2)).toEqual([
      'MultiError: job: 2 errors: x: a; b',
      expect.stringContaining('multi-error.test.ts'),
    ]);
  });

  test('cannot be made with new', () => {
    expect(() => new MultiError([a])).toThrow(/combineErrors/);
  });
});

test('a thawed copy is writable, and its entries are not', () => {
  const frozen = sample();
  const copy = frozen.thaw();
  expect(copy).toBeInstanceOf(MultiError);
  expect([copy.stack, copy.message, copy.label]).toEqual([frozen.stack, frozen.message, 'job']);
  expect(copy.entries).toBe(frozen.entries);
  copy.message += '!';
  copy.status = 500;
  copy.errors.push(new Error('pushed'));
  expect(Object.keys(copy)).toEqual(['status']);
  expect(Reflect.set(copy, 'entries', [])).toBe(false);
  expect(combineErrors(copy).errors).toEqual([a, b]);
});

describe('a write to a thrown MultiError', () => {
  const thrown = () => rejection(map([a], raise, { label: 'job' }));

  test('changes its label, for all that reads it from then on', async () => {
    const error = Object.assign(await thrown(), { label: 'upload' });
    expect([error.label, error.thaw().label, serializeError(error).label]).toEqual(['upload', 'upload', 'upload']);
    expect([lines(combineErrors(error)), formatError(error).split('\n')[0]]).toEqual([
      ['upload/0: a'],
      'MultiError: upload: 1 error',
    ]);
  });

  test.each([
    [7, '7'],
    [{ id: 7 }, '{ id: 7 }'],
    [null, undefined],
    [undefined, undefined],
  ])('of the label %o leaves the label %o', async (label, expected) => {
    expect(Object.assign(await thrown(), { label }).label).toBe(expected);
  });

  test("lets winston's label format label it", async () => {
    expect(winston.format.label({ label: 'api' }).transform(await thrown(), { label: 'api' }).label).toBe('api');
  });

  test.each(['entries', 'dropped'])('is refused for %s', async (key) => {
    expect(Reflect.set(await thrown(), key, 0)).toBe(false);
  });

  test.each(['label', 'name', 'message', 'stack', 'errors', 'first', 'cause', 'code'])(
    'of any value to %s loses no error, and breaks no reader',
    async (key) => {
      for (const value of [7, null, Symbol('s'), {}, ...hostileValues().map(({ get }) => get())]) {
        const error = Object.assign(await thrown(), { [key]: value });
        const copies = [
          error.thaw(),
          splitErrors(error, Error)[0],
          deserializeError(serializeError(error)),
          deserializeError(JSON.parse(JSON.stringify(error))),
          new Builder().add(error).build(),
          await rejection(map([error], raise)),
        ];
        expect(copies.map(({ entries }) => entries[0].error.message)).toEqual(copies.map(() => 'a'));
        expect([formatError(error), inspect(error), summarizeError(error).count]).toEqual([
          expect.stringContaining('0: Error: a'),
          expect.stringContaining('0: Error: a'),
          1,
        ]);
      }
    },
  );
});

test('byLabel groups by the first label', () => {
  const error = new Builder().add(a, { label: 1 }).add(b).add(sample(), { label: 1 }).build();
  expect([...error.byLabel()]).toEqual([
    [1, [a, a, b]],
    [undefined, [b]],
  ]);
});

test('toJSON is serializeError without details', () => {
  const error = sample();
  expect(JSON.parse(JSON.stringify(error))).toEqual(serializeError(error, { details: false }));
  expect(JSON.stringify(error)).not.toMatch(/stack|meta/);
});

test('console.log shows the tree with stacks', () => {
  expect(inspect(sample())).toMatch(/^MultiError: job: 2 errors\n[^]*├─ x: Error: a\n│ +at .*multi-error\.test/);
});

describe('flattening', () => {
  test('paths join, meta merges and dropped adds up', () => {
    const inner = new Builder({ label: 'inner', maxErrors: 1 })
      .add(a, { label: 1, meta: { k: 'in' } })
      .add(b)
      .build();
    const error = new Builder()
      .add(inner, { label: 'at', meta: { k: 'out', more: 1 } })
      .add(inner.thaw())
      .build();
    expect(lines(error)).toEqual(['at/inner/1: a', 'inner/1: a']);
    expect(error.entries[0].meta).toEqual({ k: 'in', more: 1 });
    expect(error.dropped).toBe(2);
  });

  test.each([
    ['an AggregateError', new AggregateError([a, b])],
    ['a DOMException', new DOMException('no', 'AbortError')],
    ["abort-controller-x's AbortError", new AbortError()],
    ['an error of another realm', runInNewContext('new TypeError("far")')],
  ])('%s stays as it is', (_, error) => {
    expect(combineErrors(error).errors).toHaveLength(1);
    expect(combineErrors(error).errors[0]).toBe(error);
  });

  test.each([
    ['text', 'text'],
    [{ status: 404 }, 'non-error value: { status: 404 }'],
    [0, 'non-error value: 0'],
  ])('%o becomes a NonError', (value, message) => {
    const [error] = combineErrors(value).errors;
    expect(error).toBeInstanceOf(Error);
    expect([error.name, error.message]).toEqual(['NonError', message]);
    expect(error.value).toBe(value);
  });

  test.each(hostileValues())('$name can be reported, printed and serialized', ({ get }) => {
    const error = new Builder({ ignore: [TypeError, { code: 'X' }] })
      .add(get(), get())
      .add(a, { meta: get(), label: get() })
      .build();
    expect(error.errors).toHaveLength(2);
    expect(error.message).toMatch(/^2 errors: /);
    expect(inspect(error)).toContain('Error: a');
    expect(JSON.parse(JSON.stringify(error)).entries).toHaveLength(2);
  });
});

describe('the message', () => {
  const refused = new Error('connect ECONNREFUSED 127.0.0.1:80');

  test('gives the label, the count, each path and the root cause', () => {
    const error = new Builder({ label: 'import' })
      .add(new Error('bad date'), { label: 'row 7' })
      .add(new Error('fetch failed', { cause: new Error('middle', { cause: refused }) }), { label: 'row 9' })
      .add(new Error('boom'))
      .build();
    expect(error.message).toBe(
      'import: 3 errors: row 7: bad date; row 9: fetch failed: connect ECONNREFUSED 127.0.0.1:80; boom',
    );
  });

  test.each([
    [new Error('load: a', { cause: a }), 'load: a'],
    [new AggregateError([a, b]), 'a, b'],
    [
      new AggregateError(
        range(6).map((n) => new Error(`e${n}`)),
        'all',
      ),
      'all: e0, e1, e2, e3 and 2 more',
    ],
    [new RangeError(), 'RangeError'],
    [new Error('one\ntwo\u001b[2J\u2028\u009b\u202e'), 'one\\ntwo\\u001b[2J\\u2028\\u009b\\u202e'],
  ])('for %s is one line that shows it', (error, text) => {
    expect(combineErrors(error).message).toBe(`1 error: ${text}`);
  });

  test('stops after ten entries', () => {
    const { message } = combineErrors(...range(1000).map(String));
    expect(message).toBe('1000 errors: 0; 1; 2; 3; 4; 5; 6; 7; 8; 9; and 990 more');
  });

  test.each([1, 3, 10, 11])('stays within 4,096 characters for %i long entries, and shows each root cause', (count) => {
    const builder = new Builder({ label: 'L'.repeat(9000) });
    for (const n of range(count))
      builder.add(new Error('😀\n'.repeat(9000), { cause: refused }), { label: `${n}`.repeat(9000) });
    const { message } = builder.build();
    expect(message.length).toBeLessThanOrEqual(4096);
    expect(message.match(/ECONNREFUSED/g)).toHaveLength(Math.min(count, 10));
    expect(message.isWellFormed()).toBe(true);
  });

  test.each([
    [undefined, 'form: 3 errors:\n  - x: a\n  - b\\nc\n  - and 1 more'],
    [{ header: 'Oops', marker: '*', indent: '' }, 'Oops\n* x: a\n* b\\nc\n* and 1 more'],
  ])('listFormat(%o)', (options, message) => {
    const builder = new Builder({ label: 'form', maxErrors: 2, format: listFormat(options) });
    expect(builder.add(a, { label: 'x' }).add('b\nc').add(b).build().message).toBe(message);
  });

  test('listFormat names a bad option', () => {
    expect(thrownBy(() => listFormat({ indent: 2 })).message).toBe('indent must be a string, but got 2');
  });
});

test.each([
  ['frozen', (error) => error],
  ['thawed', (error) => error.thaw()],
])("Node's deepStrictEqual tells two %s errors apart", (_, form) => {
  const pairs = [
    [a, b],
    [a, a],
  ].map((pair) => pair.map((error) => form(combineErrors(error))));
  expect(pairs.map(([one, other]) => isDeepStrictEqual(one, other))).toEqual([false, true]);
});
