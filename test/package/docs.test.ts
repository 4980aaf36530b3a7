import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { launch, ROOT } from '../support/child.js';
import { compile, PAGES, readPage, SNIPPETS } from '../support/snippets.js';

// The table of idioms: its code is run after the page's one snippet, and must give what the next cell says.
const TABLES = readPage('docs/coming-from.md');
const ROWS = [...TABLES.matchAll(/^\| (?!From \||---)(.+?) \| (.+?) \| (.+?) \|$/gm)].map(
  ([, idiom, code, gives], index) => ({
    idiom,
    name: `row-${index}`,
    gives: gives.slice(1, -1),
    code: `${SNIPPETS.find(({ name }) => name.includes('coming-from')).code}
    const result: unknown = await Promise.resolve(${code.slice(1, -1)}).catch((error: Error) => \`rejects: \${error.message}\`);
    console.log(result instanceof Error ? result.message : typeof result === 'string' ? result : JSON.stringify(result));`,
  }),
);

const fileOf = ({ name, language }) => `test/build/manual/${name}.${language}`;

describe('the manual', () => {
  let run;
  beforeAll(async () => {
    run = await compile('snippets', [...SNIPPETS, ...ROWS]);
  });

  test.each(SNIPPETS.filter(({ needsRedis }) => !needsRedis))('$name prints what it says', async ({ name, output }) => {
    const { stdout, stderr } = await run(name);
    expect(stdout + stderr).toBe(output);
  });

  test.each(ROWS)('$idiom', async ({ name, gives }) => {
    expect((await run(name)).stdout).toBe(`${gives}\n`);
  });
});

describe("the manual's snippets read as the source does", () => {
  const tool = (name, args) => launch(join(ROOT, 'node_modules/.bin', name), args).exit;
  beforeAll(() => compile('manual', SNIPPETS).then(() => {}));

  test.each([
    ['biome', ['format', '--vcs-use-ignore-file=false', ...SNIPPETS.map(fileOf)]],
    ['oxlint', ['--type-aware', '--deny-warnings', '--no-ignore', ...SNIPPETS.map(fileOf)]],
  ])('%s has no complaint', async (name, args) => {
    const { code, stdout, stderr } = await tool(name, args);
    expect(code === 0 ? '' : stdout + stderr).toBe('');
  });

  test.each(PAGES)('%s does not fail by `a || Promise.reject()`', (page) => {
    expect(readPage(page)).not.toMatch(/(\|\||&&|\?|:) Promise\.reject/);
  });
});

test('each example with runMain sets cascade', () => {
  expect(SNIPPETS.filter(({ code }) => code.includes('runMain(') && !code.includes('cascade: true'))).toEqual([]);
});

test('the README links to every page', () => {
  expect(PAGES.slice(1).filter((page) => !readPage('README.md').includes(`](${page})`))).toEqual([]);
});

const anchorsOf = (text) =>
  [...text.matchAll(/^#+ (.+)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test.each(PAGES)('the links of %s lead somewhere', (page) => {
  const prose = readPage(page).replace(/```[^]*?```/g, '');
  const broken = [...prose.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].filter(([, file, anchor]) => {
    const target = file ? join(dirname(page), file) : page;
    return !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(readPage(target)).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});
