import { runInNewContext } from 'node:vm';
import { AbortError } from 'abort-controller-x';
import {
  Builder,
  combineErrors,
  errorsOf,
  everyError,
  findError,
  hasError,
  rootCause,
  splitErrors,
  walkErrors,
  wrapError,
} from 'merror';
import VError from 'verror';
import { describe, expect, test } from 'vitest';
import { coded, hostileValues, lines, raise, range, thrownBy } from '../support/control.js';

const missing = coded('missing', 'ENOENT');
const serious = new RangeError('serious');
const MISSING = { code: 'ENOENT' };
const around = (cause) => new Error('around', { cause });

test('an ignorable error does not hide a serious one beside it', () => {
  const error = new Builder({ label: 'clean' }).add(missing, { label: 'a' }).add(serious, { label: 'b' }).build();
  expect([hasError(error, MISSING), everyError(error, MISSING)]).toEqual([true, false]);
  const [matched, rest] = splitErrors(error, MISSING);
  expect([lines(matched), lines(rest)]).toEqual([['a: missing'], ['b: serious']]);
  expect([rest.message, Object.isFrozen(rest)]).toEqual(['clean: 1 error: b: serious', true]);
});

test('ignore judges an abort by itself, and not by its cause', () => {
  const abort = Object.assign(around(missing), { name: 'AbortError' });
  expect(new Builder({ ignore: MISSING }).add(around(missing)).add(abort).build().errors).toEqual([abort]);
});

test.each([
  ['the error', missing, true],
  ['an equal error', coded('missing', 'ENOENT'), false],
  ['a class', RangeError, true],
  ['another class', SyntaxError, false],
  ["another realm's class", runInNewContext('RangeError'), false],
  ["abort-controller-x's class", AbortError, false],
  ['a name', { name: 'RangeError' }, true],
  ['a code and a name of different errors', { code: 'ENOENT', name: 'RangeError' }, false],
  ['an arrow function', (error) => error.message === 'serious', true],
  [
    'a plain function',
    function (error) {
      return error.message === 'nope';
    },
    false,
  ],
  ['a list', [SyntaxError, [MISSING]], true],
  ['an empty list', [], false],
])('matching by %s', (_, matcher, found) => {
  expect(hasError(combineErrors(around(missing), serious), matcher)).toBe(found);
});

test.each([[{}], [{ code: undefined }], ['ENOENT'], [null], [[RangeError, 5]], [async () => false]])(
  '%o is refused as a matcher',
  (matcher) => {
    expect(thrownBy(() => hasError(missing, matcher)).code).toBe('MERROR_INVALID_ARGUMENT');
  },
);

describe('following links', () => {
  function suppressed() {
    return thrownBy(() => {
      using _ = { [Symbol.dispose]: () => raise(serious) };
      throw missing;
    });
  }

  test.each([
    ['a cause', around(around(missing))],
    ['an AggregateError', new AggregateError([serious, missing])],
    ['a SuppressedError', suppressed()],
    ['a VError', new VError(missing, 'outer')],
    ["verror's MultiError", new VError.MultiError([serious, missing])],
    ['a MultiError as a cause', around(combineErrors(serious, missing))],
  ])('an error is found through %s', (_, error) => {
    expect(findError(error, MISSING)).toBe(missing);
  });

  test('walkErrors goes depth first, and yields each once', () => {
    const top = new AggregateError([around(missing), missing, 'text'], 'top', { cause: serious });
    expect([...walkErrors(top)].map((error) => error.message)).toEqual(['top', 'around', 'missing', 'text', 'serious']);
  });

  test('100,000 levels of causes and aggregates do not overflow the stack', () => {
    const deep = range(100_000).reduce((inner, n) => (n % 2 ? around(inner) : new AggregateError([inner])), missing);
    expect([hasError(deep, MISSING), everyError(deep, MISSING), rootCause(deep)]).toEqual([true, true, missing]);
  });

  test('shared members are visited once', () => {
    const doubled = range(200).reduce((inner) => new AggregateError([inner, inner]), missing);
    expect([[...walkErrors(doubled)].length, everyError(doubled, MISSING)]).toEqual([201, true]);
  });

  test.each(hostileValues())('$name is read without a throw', ({ get }) => {
    expect([hasError(get(), MISSING), everyError(get(), MISSING)]).toEqual([false, false]);
    expect(splitErrors(get(), MISSING)[1].errors).toHaveLength(1);
    expect([errorsOf(get()).length, rootCause(get()) !== undefined]).toEqual([1, true]);
    expect(wrapError(get(), 'outer').message).toMatch(/^outer: ./);
  });

  test.each([null, undefined])('%s holds nothing', (nothing) => {
    expect([hasError(nothing, Error), everyError(nothing, Error), errorsOf(nothing), [...walkErrors(nothing)]]).toEqual(
      [false, false, [], []],
    );
    expect([
      rootCause(nothing),
      combineErrors(nothing),
      wrapError(nothing, 'x'),
      ...splitErrors(nothing, Error),
    ]).toEqual(range(5).map(() => undefined));
  });
});

describe('everyError and splitErrors', () => {
  const selfVouching = new AggregateError([missing]);
  selfVouching.errors.push(around(selfVouching));

  test.each([
    ['a match by a cause', around(missing), true],
    ['a whole aggregate', around(new AggregateError([missing, around(missing)])), true],
    ['a part of an aggregate', around(new AggregateError([missing, serious])), false],
    [
      "an aggregate with its first member's code",
      Object.assign(new AggregateError([missing, serious]), MISSING),
      false,
    ],
    ['an empty aggregate', new AggregateError([]), false],
    ['a cycle', selfVouching, false],
    ['dropped errors in a cause', around(new Builder({ maxErrors: 1 }).add(missing).add(missing).build()), false],
  ])('agree on %s', (_, member, matches) => {
    const error = combineErrors(member);
    expect(everyError(error, MISSING)).toBe(matches);
    expect(splitErrors(error, MISSING).map(Boolean)).toEqual([matches, !matches]);
  });

  test('dropped errors go to the rest', () => {
    const error = new Builder({ maxErrors: 1 }).add(missing).add(missing).build();
    const [matched, rest] = splitErrors(error, MISSING);
    expect([everyError(error, MISSING), matched.dropped, rest.dropped, rest.message]).toEqual([false, 0, 1, '1 error']);
  });

  test('any aggregate can be split', () => {
    expect(splitErrors(new AggregateError([missing, serious]), MISSING).map(errorsOf)).toEqual([[missing], [serious]]);
  });
});
