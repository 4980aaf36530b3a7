import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import * as merror from 'merror';
import { beforeAll, describe, expect, test } from 'vitest';
import { ROOT } from '../support/child.js';
import { compile, PAGES, readPage, SNIPPETS } from '../support/snippets.js';

// The table of idioms: its code is run after the page's one snippet, and must give what the next cell says.
const ROWS = [...readPage('docs/coming-from.md').matchAll(/^\| (?!From \||---)(.+?) \| (.+?) \| (.+?) \|$/gm)].map(
  ([, idiom, code, gives], index) => ({
    idiom,
    name: `row-${index}`,
    gives: gives.slice(1, -1),
    code: `${SNIPPETS.find(({ name }) => name.includes('coming-from')).code}
    const result: unknown = await Promise.resolve(${code.slice(1, -1)}).catch((error: Error) => \`rejects: \${error.message}\`);
    console.log(result instanceof Error ? result.message : typeof result === 'string' ? result : JSON.stringify(result));`,
  }),
);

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

test('the README shows the builder example as it is', () => {
  expect(readPage('README.md')).toContain(readPage('examples/builder.ts'));
});

test('each example with runMain sets cascade', () => {
  expect(SNIPPETS.filter(({ code }) => code.includes('runMain(') && !code.includes('cascade: true'))).toEqual([]);
});

test('the API page names every export', () => {
  expect(Object.keys(merror).filter((name) => !new RegExp(`[\` ]${name}\\b`).test(readPage('docs/api.md')))).toEqual(
    [],
  );
});

test.each(PAGES)('the links of %s lead somewhere', (page) => {
  const targets = [...readPage(page).matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, target]) =>
    join(ROOT, dirname(page), target),
  );
  expect(targets.filter((target) => !existsSync(target))).toEqual([]);
});
