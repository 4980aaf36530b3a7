import { once } from 'node:events';
import { connect } from 'node:net';
import { stripVTControlCharacters } from 'node:util';
import { Builder, combineErrors, formatError, mapSettled, summarizeError } from 'merror';
import { describe, expect, test } from 'vitest';
import { freePort } from '../../examples/demo-site.js';
import { script } from '../support/child.js';
import { coded, hostileValues, raise, range, rejection } from '../support/control.js';

const tree = (error, options = {}) => formatError(error, { color: false, ...options });

test('nested paths read as a hierarchy', () => {
  const users = new Builder({ label: 'users' })
    .add(new RangeError('bad date'), { label: 'row 7' })
    .add(new TypeError('fetch failed', { cause: coded('refused', 'ECONNREFUSED') }), { label: 'row 9' });
  const error = new Builder({ label: 'import', maxErrors: 3 })
    .add(users.build())
    .add('boom')
    .add('one too many')
    .build();
  expect(`\n${tree(error)}`).toBe(`
MultiError: import: 4 errors
├─ users
│  ├─ row 7: RangeError: bad date
│  └─ row 9: TypeError: fetch failed
│     └─ caused by Error [ECONNREFUSED]: refused
├─ NonError: boom
└─ … 1 more, dropped past maxErrors`);
});

test('10,000 failures of three kinds fit one screen', async () => {
  const kinds = [
    (n) => new Error(`HTTP 404 for /items/${n}`),
    (n) => new Error(`HTTP 500 for /items/${n}`),
    () => new TypeError('fetch failed', { cause: coded('connect ECONNREFUSED 127.0.0.1:80', 'ECONNREFUSED') }),
  ];
  const batch = async (first) => {
    const { error } = await mapSettled(range(100), (n) => raise(kinds[(first * 100 + n) % 3](first * 100 + n)));
    throw error;
  };
  const { error } = await mapSettled(range(100), batch, { label: 'crawl' });
  expect(`\n${tree(error)}`).toBe(`
MultiError: crawl: 10000 errors
├─ 3334 × Error: HTTP 404 for /items/0 (and similar)
│    in 0/0, 0/3, 0/6 and 3331 more
├─ 3333 × Error: HTTP 500 for /items/1 (and similar)
│    in 0/1, 0/4, 0/7 and 3330 more
└─ 3333 × TypeError: fetch failed
   │ in 0/2, 0/5, 0/8 and 3330 more
   └─ caused by Error [ECONNREFUSED]: connect ECONNREFUSED 127.0.0.1:80`);
});

describe('folding', () => {
  const letters = (n) => String(n).replace(/\d/g, (digit) => 'abcdefghij'[digit]);

  test('errors with different causes stay apart', () => {
    const error = combineErrors(...['a', 'b', 'a'].map((cause) => new Error('failed', { cause })));
    expect(tree(error)).toMatch(/2 × Error: failed\n.*NonError: a\n└─ Error: failed\n.*NonError: b$/);
  });

  test('alike errors stay apart while there is room', () => {
    expect(tree(combineErrors(...range(10).map((n) => `row ${n}`))).split('\n')).toHaveLength(11);
  });

  test('messages that differ in a plain word fold when there is no room', () => {
    const error = combineErrors(...range(500).map((n) => new Error(`user ${letters(n)} not found`)));
    expect(tree(error)).toContain('└─ 500 × Error: user a not found (and similar)');
  });

  test('past maxEntries, the rest is named by class', () => {
    const error = combineErrors(...range(50).map((n) => new Error(letters(n))), new SyntaxError('rare'));
    expect(tree(error, { maxEntries: 2 }).split('\n').slice(1)).toEqual([
      '├─ Error: a',
      '├─ Error: b',
      '└─ … 49 more: 48 × Error, 1 × SyntaxError',
    ]);
  });

  test('maxEntries: Infinity shows every path and the whole message', async () => {
    const { error } = await mapSettled(range(30), () => raise('x'.repeat(5000)));
    expect(tree(error, { maxEntries: Infinity })).toContain(`${'x'.repeat(5000)}\n     in ${range(30).join(', ')}`);
  });
});

describe('a refused connection', () => {
  test('from a real fetch shows its code', async () => {
    const port = await freePort();
    const error = combineErrors(await rejection(fetch(`http://127.0.0.1:${port}`)));
    expect(error.message).toBe(`1 error: fetch failed: connect ECONNREFUSED 127.0.0.1:${port}`);
    expect(tree(error)).toContain(`caused by Error [ECONNREFUSED]: connect ECONNREFUSED 127.0.0.1:${port}`);
  });

  test('to a host with two addresses shows both, though its AggregateError has no message', async () => {
    const port = await freePort();
    const addresses = ['127.0.0.1', '127.0.0.2'];
    const lookup = (_host, _options, done) =>
      process.nextTick(
        done,
        null,
        addresses.map((address) => ({ address, family: 4 })),
      );
    const [cause] = await once(connect({ host: 'localhost', port, lookup, autoSelectFamily: true }), 'error');
    expect([cause.name, cause.message]).toEqual(['AggregateError', '']);
    const error = combineErrors(new TypeError('fetch failed', { cause }));
    for (const text of [error.message, tree(error)]) {
      expect(text).toContain(`ECONNREFUSED 127.0.0.1:${port}`);
      expect(text).toContain(`127.0.0.2:${port}`);
    }
  });
});

describe('bad errors', () => {
  test.each(hostileValues())('$name is drawn without a throw', ({ get }) => {
    expect(tree(get(), { stacks: true }).length).toSatisfy((length) => length > 0 && length < 10_000);
  });

  test('a cyclic cause is drawn once', () => {
    const error = new Error('a');
    error.cause = new Error('b', { cause: error });
    expect(tree(error)).toBe('Error: a\n├─ caused by Error: b\n└─ … the causes repeat from here');
  });

  test('a very long chain keeps its root', () => {
    const error = range(100_000).reduce((cause) => new Error('link', { cause }), new Error('root'));
    expect(tree(error).split('\n').slice(-3)).toEqual([
      '├─ caused by Error: link',
      '├─ … 99994 more causes',
      '└─ caused by Error: root',
    ]);
  });

  test('aggregates that are deep and wide are drawn in bounded room', () => {
    let level = [new Error('leaf')];
    for (const depth of range(500))
      level = 'abcdefghij'.split('').map((name) => new AggregateError(level, name + depth));
    expect(tree(combineErrors(...level)).split('\n').length).toBeLessThan(600);
  });

  test('paths that are very deep are drawn in bounded room', () => {
    const error = range(300).reduce(
      (inner, n) =>
        new Builder()
          .add(coded('x', `E${n}`))
          .add(inner, { label: n })
          .build(),
      undefined,
    );
    expect(tree(error, { maxEntries: Infinity }).split('\n').length).toBeLessThan(320);
  });

  test('no text can forge a line or steer the terminal', () => {
    const attack = 'x\n└─ Error: forged\n    at forged (forged.js:1:1)\r\u001b[2J\u2028';
    const inner = Object.assign(new Error(attack, { cause: attack }), { name: attack, code: attack });
    const error = new Builder({ label: attack }).add(inner, { label: attack }).build();
    expect(tree(error).split('\n')).toHaveLength(3);
    const text = tree(combineErrors(new Error(attack)), { stacks: true }) + tree(error);
    expect(text).not.toMatch(/^[\s│]*(└─ Error: forged|at forged)/m);
    expect(text.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u2028]/u);
  });
});

test("stacks leave out the library's frames", async () => {
  const { stdout } = await script(`
    const { error } = await m.mapSettled([1], function userTask() { throw new Error('x'); });
    console.log(error);`).exit;
  expect(stdout).toContain('userTask');
  expect(stdout).not.toMatch(/\/dist\/|async_hooks|async_local_storage/);
});

test.each([
  [false, {}, false],
  [true, {}, true],
  [true, { NO_COLOR: '1' }, false],
  [true, { TERM: 'dumb' }, false],
  [false, { FORCE_COLOR: '1' }, true],
])('on a terminal: %s, with %o → colour: %s', async (isTTY, env, colored) => {
  const code = `process.stdout.isTTY = process.stderr.isTTY = ${isTTY}; process.stdout.write(m.formatError(new Error('x')));`;
  const { stdout } = await script(code, { env: { TERM: 'xterm', ...env } }).exit;
  expect([stripVTControlCharacters(stdout), stdout !== 'Error: x']).toEqual(['Error: x', colored]);
});

test.each(['delete globalThis.process', `Object.defineProperty(process, 'stdout', { value: undefined })`])(
  'it draws after %s',
  async (code) => {
    const { stderr } = await script(`const { stderr } = process; ${code}; stderr.write(m.formatError(new Error('x')));`)
      .exit;
    expect(stderr).toBe('Error: x');
  },
);

test('long messages that differ only at their ends are told apart', () => {
  const output = 'a line of the log that says little\n'.repeat(300);
  const error = combineErrors(
    ...['disk full', 'no route'].map((end) => new Error(`Command failed\n${output}FATAL: ${end}`)),
  );
  for (const text of [
    formatError(error),
    error.message,
    JSON.stringify(summarizeError(error, { stacks: false }).kinds),
  ]) {
    expect(text).toMatch(/Command failed.*….*FATAL: disk full[^]*Command failed.*….*FATAL: no route/);
  }
});

test('an HTTP status is shown where the message lacks it, and keeps errors apart', () => {
  const errors = [
    ['Not Found', 404],
    ['Not Found', 410],
    ['404 Not Found', 404],
    ['Command failed', 127],
  ];
  expect(
    formatError(combineErrors(...errors.map(([message, status]) => Object.assign(new Error(message), { status })))),
  ).toBe(
    'MultiError: 4 errors\n├─ Error: Not Found (HTTP 404)\n├─ Error: Not Found (HTTP 410)\n├─ Error: 404 Not Found\n└─ Error: Command failed',
  );
});
