import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import {
  Builder,
  combineErrors,
  deserializeError,
  errorsOf,
  formatError,
  MultiError,
  rootCause,
  serializeError,
  walkErrors,
} from 'merror';
import VError from 'verror';
import { describe, expect, test } from 'vitest';
import { hostileValues, range, thrownBy } from '../support/control.js';

const SEEDED = { seed: 20_261_220, numRuns: 1000 };
const trip = (error, options?) => deserializeError(JSON.parse(JSON.stringify(serializeError(error))), options);
const holding = (data) => Object.assign(new Error('x'), { data });
const chain = (length) => range(length - 1).reduce((cause, n) => new Error(`link ${n}`, { cause }), new Error('root'));

/** What a store that does not keep the order of keys gives back. */
const reorder = (data) =>
  JSON.parse(JSON.stringify(data), (_, value) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).toReversed()) : value,
  );

describe('classes', () => {
  class AppError extends TypeError {
    static made = 0;
    constructor(response) {
      super(response.text);
      AppError.made++;
    }
  }
  class NotFound extends AppError {}

  test.each([EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError])(
    '%o keeps instanceof',
    (Class) => {
      expect(trip(new Class('x')).constructor).toBe(Class);
    },
  );

  test('the nearest known class is used, and no constructor is run', () => {
    const error = new NotFound({ text: 'x' });
    const classesOf = (classes) => trip(error, { classes }).constructor;
    expect([classesOf([]), classesOf([AppError]), classesOf([AppError, NotFound])]).toEqual([
      TypeError,
      AppError,
      NotFound,
    ]);
    expect(AppError.made).toBe(1);
  });

  test.each(['Function', 'Object', 'constructor', '__proto__', 'MultiError'])(
    'the class name %s gives an Error',
    (name) => {
      expect(Object.getPrototypeOf(deserializeError({ merror: 1, name, message: 'x', classes: [name] }))).toBe(
        Error.prototype,
      );
    },
  );

  test('a DOMException keeps its class', () => {
    const error = trip(new DOMException('late', 'TimeoutError'));
    expect([error instanceof DOMException, error.name, error.message, error.code]).toEqual([
      true,
      'TimeoutError',
      'late',
      23,
    ]);
  });

  test('a system error keeps its code and properties', () => {
    const error = thrownBy(() => readFileSync('no such file'));
    const copy = trip(error);
    expect([Object.entries(copy).toSorted(([a], [b]) => a.localeCompare(b)), copy.stack]).toEqual([
      Object.entries(error).toSorted(([a], [b]) => a.localeCompare(b)),
      error.stack,
    ]);
  });

  test('other aggregates keep their members', () => {
    const members = [new Error('a'), new Error('b')];
    const suppressed = Object.assign(new Error('both'), {
      name: 'SuppressedError',
      error: members[0],
      suppressed: members[1],
    });
    for (const error of [suppressed, new VError.MultiError(members)]) {
      for (const details of [true, false]) {
        expect(errorsOf(deserializeError(serializeError(error, { details }))).map((each) => each.message)).toEqual([
          'a',
          'b',
        ]);
      }
    }
    expect(trip(new AggregateError([])).errors).toEqual([]);
  });
});

describe('values', () => {
  test.each([
    [undefined],
    [NaN],
    [-0],
    [-Infinity],
    [-(10n ** 30n)],
    [new Date(0)],
    [Buffer.from('bytes')],
    [new Map([[{ a: 1 }, [2]]])],
    [new Set(['a'])],
    [{ '@': 'ref', id: 0 }],
    [[new RangeError('inner')]],
  ])('%o survives', (value) => {
    expect(trip(holding(value)).data).toStrictEqual(value);
  });

  test.each([
    [function retry() {}, '[Function: retry]'],
    [Symbol('s'), 'Symbol(s)'],
    [/x/g, '/x/g'],
    [new URL('http://127.0.0.1/a'), 'http://127.0.0.1/a'],
    [{ secret: 1, toJSON: () => ({ redacted: true }) }, { redacted: true }],
    [Object.assign([], { 1e9: 'far' }), { 1e9: 'far' }],
    [{ toString() {}, a: 1 }, { a: 1 }],
  ])('what JSON cannot hold arrives as a stand-in (%#)', (value, arrived) => {
    expect(trip(holding(value)).data).toEqual(arrived);
  });

  test('a cause that is not an error survives', () => {
    expect(trip(new Error('x', { cause: { status: 404 } })).cause).toEqual({ status: 404 });
  });

  test('cycles and shared references keep their identity, in any order of keys', () => {
    const list = [];
    const member = Object.assign(new Error('member'), { list, again: list });
    const error = new Builder().add(member, { meta: { list } }).add(member).build();
    list.push(list, error, new Map([[member, list]]));
    const copy = deserializeError(reorder(serializeError(error)));
    const [first, second] = copy.errors;
    const pairs = [
      [first, second],
      [first.list, first.again],
      [first.list[0], copy.entries[0].meta.list],
      [first.list[1], copy],
      [first.list[2].get(first), first.list],
    ];
    expect(pairs.map(([one, other]) => one === other)).toEqual([true, true, true, true, true]);
  });

  test('size is linear with shared references', () => {
    const doubled = range(90).reduce((inner) => new AggregateError([inner, inner]), new Error('leaf'));
    expect(JSON.stringify(serializeError(doubled, { details: false })).length).toBeLessThan(90 * 150);
    expect([...walkErrors(trip(doubled))]).toHaveLength(91);
  });

  test('getters that make new objects for ever are cut', () => {
    const endless = () => ({
      get left() {
        return endless();
      },
      get right() {
        return endless();
      },
    });
    expect(JSON.stringify(serializeError(holding(endless())))).toContain('cut: too many computed values');
  });

  test.each(hostileValues())('$name can be serialized, thrown or held', ({ get }) => {
    expect(trip(get())).toBeInstanceOf(Error);
    expect(Object.keys(trip(holding(get())))).toEqual(['data']);
  });
});

test('details: false leaves out stacks, meta and all properties but code', () => {
  const inner = Object.assign(new Error('inner', { cause: { token: 'secret' } }), { code: 'E', token: 'secret' });
  const error = new Builder({ format: () => 'short' })
    .add(new Error('outer', { cause: inner }), { meta: { token: 'secret' } })
    .build();
  const data = serializeError(error, { details: false });
  expect(JSON.stringify(data)).not.toMatch(/secret|stack/);
  expect(rootCause(deserializeError(data))).toMatchObject({ message: 'inner', code: 'E' });
});

describe('depth', () => {
  test('100 levels are whole', () => {
    expect(rootCause(trip(chain(100))).message).toBe('root');
  });

  test.each([101, 100_000])('%i levels are cut, and say so', (length) => {
    expect(rootCause(trip(chain(length))).message).toBe('[cut: nested more than 100 levels deep]');
  });

  test('data that is too deep is cut', () => {
    const error = trip(holding(range(5000).reduce((inner, n) => (n % 2 ? [inner] : { inner }), 0)));
    expect(JSON.stringify(error.data)).toContain('[cut: nested');
  });

  test('entries that are each the cause of the one before are not cut', () => {
    expect(trip(combineErrors(...walkErrors(chain(500)))).errors.at(-1).message).toBe('root');
  });
});

describe('reading invalid data', () => {
  const base = { merror: 1, name: 'Error', message: 'x' };
  const cyclic = { ...base };
  cyclic.cause = cyclic;

  test.each(
    [
      [null, /expected what serializeError gives/],
      [JSON.stringify(base), /parse JSON text first/],
      [{ ...base, merror: 2 }, /version 2.*upgrade/],
      [{ merror: 1 }, /"name" must be a string/],
      [{ ...base, cause: 5 }, /an error must be an object/],
      [{ ...base, cause: { '@': 'ref', id: 3 } }, /missing id 3/],
      [{ ...base, props: { a: { '@': 'what' } } }, /tag 'what'/],
      [{ ...base, entries: [] }, /has no errors/],
      [{ ...base, entries: [{ error: base, path: [{}] }] }, /"path"/],
      [{ ...base, id: 0, entries: [{ error: { '@': 'ref', id: 0 }, path: [] }] }, /is a MultiError/],
      [range(100_000).reduce((cause) => ({ ...base, cause }), base), /more than 100 levels/],
      [{ ...base, props: { a: range(100_000).reduce((inner) => [inner], 0) } }, /more than 100 levels/],
      [cyclic, /same object twice/],
    ].map(([data, reason]) => ({ data, reason })),
  )('$reason', ({ data, reason }) => {
    expect(thrownBy(() => deserializeError(data))).toMatchObject({
      code: 'MERROR_INVALID_REPORT',
      message: expect.stringMatching(reason),
    });
  });

  test('a key named __proto__ is just a key', () => {
    const props = JSON.parse(
      '{"__proto__":{"polluted":1},"data":{"__proto__":{"polluted":1}},"constructor":{"prototype":{"polluted":1}}}',
    );
    const error = trip(deserializeError({ ...base, props }));
    expect([error instanceof Error, error.polluted, error.data.polluted, {}.polluted]).toEqual([
      true,
      undefined,
      undefined,
      undefined,
    ]);
    expect(Object.keys(error.data)).toEqual(['__proto__']);
  });
});

describe('properties', () => {
  const everything = { withBigInt: true, withDate: true, withMap: true, withSet: true };
  const anything = fc.anything({
    ...everything,
    withBoxedValues: true,
    withNullPrototype: true,
    withObjectString: true,
    withSparseArray: true,
    withTypedArray: true,
    withUnicodeString: true,
  });
  const data = fc.dictionary(
    fc.constantFrom('a', 'b', '@', 'value', 'id'),
    fc.anything({ ...everything, maxDepth: 2, key: fc.constantFrom('@', 'id', 'k') }),
    { noNullPrototype: true },
  );
  const label = fc.oneof(fc.string(), fc.integer());
  const { error: errors } = fc.letrec((tie) => ({
    error: fc.oneof({ maxDepth: 3 }, tie('plain'), tie('caused'), tie('aggregate'), tie('multi')),
    plain: fc
      .tuple(
        fc.constantFrom(Error, TypeError, RangeError),
        fc.string({ unit: 'binary' }),
        data,
        fc.option(label, { nil: undefined }),
      )
      .map(([Class, message, props, code]) =>
        Object.assign(new Class(message), props, code === undefined ? {} : { code }),
      ),
    caused: fc.tuple(fc.string(), tie('error')).map(([message, cause]) => new Error(message, { cause })),
    aggregate: fc.array(tie('error'), { maxLength: 3 }).map((members) => new AggregateError([...members, ...members])),
    multi: fc
      .tuple(
        fc.array(fc.tuple(tie('error'), fc.record({ label, meta: data }, { requiredKeys: [] })), {
          minLength: 1,
          maxLength: 3,
        }),
        fc.record({ label: fc.string(), maxErrors: fc.nat(3) }, { requiredKeys: [] }),
      )
      .map(([reports, options]) =>
        reports.reduce((builder, report) => builder.add(...report), new Builder(options)).build(),
      ),
  }));

  /** All that is promised to survive. */
  const picture = (error) => ({
    class: error.constructor,
    texts: [error.name, error.message, error.stack],
    props: Object.fromEntries(Object.entries(error)),
    cause: error.cause && picture(error.cause),
    members: error.errors?.map(picture),
    multi: error instanceof MultiError && [
      error.label,
      error.dropped,
      Object.isFrozen(error),
      error.entries.map(({ path, meta, index }) => [path, meta, index]),
    ],
  });

  test('any thrown value gives plain JSON, which structuredClone takes and which reads back', () => {
    fc.assert(
      fc.property(fc.oneof(anything, anything.map(holding), errors), (value) => {
        const serialized = serializeError(value);
        expect(JSON.parse(JSON.stringify(serialized))).toStrictEqual(serialized);
        expect(deserializeError(structuredClone(serialized)).message).toBe(serialized.message);
      }),
      SEEDED,
    );
  });

  test('a round trip keeps everything, and leaves its input alone', () => {
    fc.assert(
      fc.property(errors, (error) => {
        const before = picture(error);
        expect(picture(deserializeError(reorder(serializeError(error))))).toEqual(before);
        expect(picture(error)).toEqual(before);
      }),
      SEEDED,
    );
  });

  test('any JSON reads back or is refused, and touches no prototype', () => {
    const keys = fc.constantFrom(
      '@',
      'id',
      'value',
      'name',
      'message',
      'code',
      'props',
      'cause',
      'errors',
      'entries',
      'error',
      'path',
      'meta',
      'classes',
      'dropped',
      'label',
      '__proto__',
      'constructor',
      'prototype',
    );
    const words = fc.constantFrom(
      'ref',
      'error',
      'shared',
      'map',
      'set',
      'object',
      'bigint',
      'date',
      'DOMException',
      'SuppressedError',
      'AggregateError',
      0,
      1,
      null,
    );
    const junk = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.anything({ key: keys, values: [words], maxDepth: 3 }));
    const nodesOf = (node) => (typeof node === 'object' && node ? [node, ...Object.values(node).flatMap(nodesOf)] : []);
    const damaged = fc.tuple(errors, fc.nat(), keys, junk).map(([error, at, key, value]) => {
      const document = serializeError(error);
      const nodes = nodesOf(document);
      Object.defineProperty(nodes[at % nodes.length], key, { value, enumerable: true });
      return JSON.parse(JSON.stringify(document));
    });
    const prototypes = [Object, Array, Error, TypeError, AggregateError, MultiError].map((Class) => Class.prototype);
    const snapshot = () =>
      prototypes.map((prototype) => [Reflect.ownKeys(prototype), Object.getPrototypeOf(prototype) === null]);
    const before = snapshot();
    const outcomes = new Set();
    fc.assert(
      fc.property(fc.oneof(junk, damaged, damaged, damaged), (document) => {
        const outcome = new Builder().attempt(() => deserializeError(document));
        outcomes.add(
          outcome.ok ? outcome.value instanceof Error && formatError(outcome.value) !== undefined : outcome.error.code,
        );
      }),
      { ...SEEDED, numRuns: 4000 },
    );
    expect(outcomes).toEqual(new Set([true, 'MERROR_INVALID_REPORT']));
    expect(snapshot()).toEqual(before);
  });
});
