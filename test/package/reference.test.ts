import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as merror from 'merror';
import * as bullmq from 'merror/bullmq';
import { expect, test } from 'vitest';
import { membersOf, readExports, renderReference, TOPICS } from '../../scripts/reference.js';
import { ROOT } from '../support/child.js';
import { readPage, SNIPPETS } from '../support/snippets.js';

const EXPORTS = readExports();
const VALUES = Object.keys({ ...merror, ...bullmq });
const isShown = (name, snippets) => snippets.some(({ code }) => new RegExp(`\\b${name}\\b`).test(code));

test('the reference says what the declarations and their doc comments say', async () => {
  await expect(renderReference()).toMatchFileSnapshot('../../docs/api.md');
});

test('each export has one topic', () => {
  const exported = readPage('test/package/api.snapshot.txt').split('codes:')[0].match(/^\w+$/gm);
  expect(TOPICS.flatMap(({ names }) => names).toSorted()).toEqual(exported.toSorted((a, b) => (a < b ? -1 : 1)));
});

test('each export has a doc comment', () => {
  expect([...EXPORTS].filter(([, [first]]) => !first?.doc).map(([name]) => name)).toEqual([]);
});

test.each(TOPICS)('$page shows each of its functions and classes at work', ({ page, names }) => {
  const snippets = SNIPPETS.filter((snippet) => snippet.page === `docs/${page}`);
  expect(names.filter((name) => VALUES.includes(name) && !isShown(name, snippets))).toEqual([]);
});

test('the manual shows each option and each method at work', () => {
  const members = [...EXPORTS]
    .filter(([name]) => /Options$|Details$|^(Builder|Group|Shutdown)$/.test(name))
    .flatMap(([, [declaration]]) => membersOf(declaration).map(({ name }) => name))
    .filter((name) => name !== 'constructor' && !name.startsWith('['));
  expect(members).toEqual(expect.arrayContaining(['patience', 'tryGo']));
  expect(members.filter((name) => !isShown(name, SNIPPETS))).toEqual([]);
});

test('the page for when something goes wrong has a heading for each code in the source', () => {
  const files = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' }).filter((file) =>
    file.endsWith('.ts'),
  );
  const codes = files.flatMap((file) => readFileSync(join(ROOT, 'src', file), 'utf8').match(/MERROR_[A-Z_]+/g) ?? []);
  const headings = readPage('docs/troubleshooting.md').match(/(?<=^#+ )MERROR_\w+/gm);
  expect(new Set(headings)).toEqual(new Set(codes));
});
