// Work on uncut text shows as a heap that runs out, or as a test that never ends.
import { combineErrors, formatError } from 'merror';
import { describe, expect, test } from 'vitest';
import { script } from '../support/child.js';
import { range } from '../support/control.js';

async function inSmallHeap(code) {
  const setUp = `const range = (n) => [...Array(n).keys()]; const page = (n) => Buffer.alloc(n, 'lorem ipsum\\n').toString();`;
  const result = await script(`${setUp}\n${code}`, { flags: ['--max-old-space-size=200'] }).exit;
  expect([result.code, result.stderr.slice(0, 500)]).toEqual([0, '']);
  return result.stdout;
}

test.each([
  ['share one cause of 1 MB', `(n) => new Error('row ' + n, { cause })`],
  ['wrap one cause of 1 MB', `(n) => m.wrapError(cause, 'row ' + (1000 + n))`],
  ['share a name of 1 MB', `(n) => Object.assign(new Error('row ' + n), { name: cause.message, code: cause.message })`],
])('1,500 failures that %s print in little room', async (_, make) => {
  const stdout = await inSmallHeap(`
    const cause = new Error(page(2 ** 20)), make = ${make};
    const { error } = await m.mapSettled(range(1500), (n) => Promise.reject(make(n)));
    console.log(error, m.summarizeError(error).count);`);
  expect([stdout.includes('1500 ×'), stdout.length < 20_000]).toEqual([true, true]);
});

test('a whole tree shows a shared long message once', async () => {
  const stdout = await inSmallHeap(`
    const cause = new Error(page(2 ** 20));
    const error = m.combineErrors(...range(1500).map((n) => new Error('row ' + n, { cause })));
    console.log(m.formatError(error, { maxEntries: Infinity, stacks: true }).length < 4e6);`);
  expect(stdout).toBe('true\n');
});

test.each(['n + text', 'text + n'])('4,000 pages of one length fold: %s', async (message) => {
  const stdout = await inSmallHeap(`
    const text = page(20_000);
    console.log(m.formatError(m.combineErrors(...range(4000).map((n) => ((n += 1000), new Error(${message}))))));`);
  expect(stdout).toMatch(/^MultiError: 4000 errors\n└─ 4000 × .*\(and similar\)\n$/);
});

test('long messages that differ late stay apart in a whole tree, and equal ones fold', () => {
  const error = combineErrors(
    ...range(40).map((n) => new Error(`${'x'.repeat(50_000)}${n % 20}${'y'.repeat(50_000)}`)),
  );
  expect(formatError(error, { maxEntries: Infinity }).match(/2 × Error/g)).toHaveLength(20);
});

describe('a document of 600 kB is cheap to decode, print and serialize again', () => {
  const each = (props) =>
    `range(3000).map((n) => ({ path: [], error: { name: 'Error', message: 'm' + n, ${props} } }))`;
  test.each([
    ['text', 'page(3e5)', each('props: { a: ref, b: ref, cause: ref }')],
    ['text as fields', 'page(2e5)', each('props: { message: ref, name: ref, stack: ref, code: ref }')],
    ['a bigint', `{ '@': 'bigint', value: '9'.repeat(3e5) }`, each('props: { cause: ref }')],
    [
      'an object as the cause',
      `Object.fromEntries(range(25_000).map((n) => ['k' + n, 0]))`,
      each('props: { cause: ref }'),
    ],
    ['a list of members', 'range(50_000)', each('props: { ase_errors: ref }')],
    [
      'an aggregate',
      `{ name: 'Error', message: '', errors: range(10_000).map(() => ({ name: 'E', message: '' })) }`,
      each('cause: ref'),
    ],
  ])('whose entries share %s', async (name, value, entries) => {
    const shared =
      name === 'an aggregate' ? `{ '@': 'error', id: 0, ...${value} }` : `{ '@': 'shared', id: 0, value: ${value} }`;
    const stdout = await inSmallHeap(`
      const ref = { '@': 'ref', id: 0 };
      const text = JSON.stringify({ merror: 1, name: 'MultiError', message: '', props: { shared: ${shared} }, entries: ${entries} });
      const error = m.deserializeError(JSON.parse(text));
      const again = JSON.stringify(m.serializeError(error));
      console.log(m.formatError(error, { stacks: true }).length < 2e5, m.summarizeError(error).count, again.length < 30 * text.length);
      m.deserializeError(JSON.parse(again));`);
    expect(stdout).toBe('true 3000 true\n');
  });
});
