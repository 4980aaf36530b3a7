import { EventEmitter } from 'node:events';
import { addToContext, Builder, MultiError } from 'merror';
import { describe, expect, test } from 'vitest';
import { coded, idle, lines, raise, range, thrownBy } from '../support/control.js';

const [a, b, c] = ['a', 'b', 'c'].map((message) => new Error(message));

test('with nothing reported there is no error', () => {
  const builder = new Builder().add(null).add(undefined);
  expect([builder.size, builder.build(), builder.drain(), builder.throwIfFailed()]).toEqual([
    0,
    undefined,
    undefined,
    undefined,
  ]);
});

test('build is a snapshot, and drain empties', () => {
  const builder = new Builder({ maxErrors: 2 }).add(a);
  const first = builder.build();
  builder.add(b).add(c);
  expect([first.errors, builder.size]).toEqual([[a], 3]);
  expect(builder.drain()).toMatchObject({ errors: [a, b], dropped: 1 });
  expect(builder.add(c).build()).toMatchObject({ errors: [c], dropped: 0 });
});

test('throwIfFailed throws the thawed form', () => {
  const error = thrownBy(() => new Builder().add(a).throwIfFailed());
  expect([error instanceof MultiError, Object.isExtensible(error), Object.isFrozen(error.errors)]).toEqual([
    true,
    true,
    false,
  ]);
});

test('meta is copied, and the original is left alone', () => {
  const meta = { attempt: 1 };
  const builder = new Builder().add(a, { meta });
  meta.attempt = 2;
  expect(builder.build().entries[0].meta).toEqual({ attempt: 1 });
});

test('check adds an error whose stack starts at the caller', () => {
  const builder = new Builder();
  expect([builder.check(true, 'fine'), builder.check(false, 'too short', { label: 'name' })]).toEqual([true, false]);
  expect(lines(builder.build())).toEqual(['name: too short']);
  expect(builder.build().errors[0].stack.split('\n')[1]).toContain('builder.test.ts');
});

test('attempt records throws and rejections', async () => {
  const builder = new Builder();
  expect(builder.attempt(() => 1)).toEqual({ ok: true, value: 1 });
  expect(builder.attempt(() => raise(a), { label: 'sync' })).toEqual({ ok: false, error: a });
  expect(await builder.attempt(async () => 2)).toEqual({ ok: true, value: 2 });
  expect(await builder.attempt(() => Promise.reject(undefined))).toMatchObject({
    ok: false,
    error: { name: 'NonError' },
  });
  expect(lines(builder.build())).toEqual(['sync: a', ': non-error value: undefined']);
});

test('run gives the value, and lets a throw through', () => {
  const builder = new Builder();
  expect([builder.run(() => 1), thrownBy(() => builder.run(() => raise(a))), builder.size]).toEqual([1, a, 0]);
});

test('bind keeps the builder, this, the arguments and the length', () => {
  const builder = new Builder();
  const emitter = new EventEmitter();
  const listener = builder.bind(function (error, label) {
    return this === emitter && addToContext(error, { label });
  });
  emitter.on('problem', listener);
  new Builder().run(() => emitter.emit('problem', a, 'x'));
  expect([lines(builder.build()), listener.length]).toEqual([['x: a'], 2]);
});

describe('options', () => {
  test('maxErrors: 100 keeps 100 of 100,000 failures, and counts the rest', () => {
    let heard = 0;
    const builder = new Builder({ maxErrors: 100, onError: () => heard++ });
    for (const label of range(100_000)) builder.add(a, { label });
    const error = builder.build();
    expect([error.errors.length, error.dropped, heard]).toEqual([100, 99_900, 100_000]);
    expect(error.message).toMatch(/^100000 errors: 0: a; .{40,80}; and 99990 more$/);
  });

  test('maxErrors: 0 still fails', () => {
    expect(new Builder({ maxErrors: 0 }).add(a).build()).toMatchObject({ message: '1 error', errors: [], dropped: 1 });
  });

  test('ignore judges entry by entry, follows causes, and spares an aggregate that holds more', () => {
    const gone = coded('gone', 'ENOENT');
    const mixed = new AggregateError([gone, a]);
    const builder = new Builder({ ignore: { code: 'ENOENT' } });
    builder
      .add(new Error('x', { cause: gone }))
      .add(new Builder().add(gone).add(b).build())
      .add(mixed);
    expect(builder.build().errors).toEqual([b, mixed]);
  });

  test('sort orders the entries, and format makes the message', () => {
    const builder = new Builder({
      label: 'L',
      sort: (x, y) => x.path[0] - y.path[0],
      format: ({ label, entries, dropped }) =>
        `${label} ${entries.map((entry) => entry.error.message).join('')} ${dropped}`,
    });
    expect(builder.add(b, { label: 2 }).add(a, { label: 1 }).build().message).toBe('L ab 0');
  });

  test.each(['format', 'sort', 'ignore', 'onError'])('a throw from %s loses nothing, and shows once', (name) => {
    const builder = new Builder({ maxErrors: 2, [name]: () => raise(c) }).add(a).add(b);
    builder.build();
    expect(lines(builder.build())).toEqual([': a', ': b', `${name} callback: c`]);
    expect(builder.build().message).toBe(`3 errors: a; b; ${name} callback: c`);
  });

  test.each([
    ['onError', async () => raise(c), 'c'],
    ['format', () => undefined, 'The result of format must be a string, but got undefined'],
    ['ignore', async () => false, 'The result of ignore must be a boolean, but got a promise'],
  ])('%s: %s is surfaced', async (name, callback, message) => {
    const builder = new Builder({ [name]: callback }).add(a);
    await idle();
    expect(lines(builder.build())).toEqual([': a', `${name} callback: ${message}`]);
  });

  test('onError may report', () => {
    const builder = new Builder({ onError: () => addToContext(b) });
    builder.run(() => addToContext(a));
    expect(builder.build().errors).toEqual([a, b]);
  });

  test.each([
    [null, TypeError, 'options must be an object, but got null'],
    [{ label: 5 }, TypeError, 'label must be a string, but got 5'],
    [{ maxErrors: -1 }, RangeError, 'maxErrors must be a whole number from 0 up, or Infinity, but got -1'],
    [{ sort: true }, TypeError, 'sort must be a function, but got true'],
    [{ ignore: {} }, TypeError, 'ignore must be an error, an error class'],
  ])('%o is an invalid argument', (options, Class, message) => {
    const error = thrownBy(() => new Builder(options));
    expect([error.constructor, error.code]).toEqual([Class, 'MERROR_INVALID_ARGUMENT']);
    expect(error.message).toContain(message);
  });
});
