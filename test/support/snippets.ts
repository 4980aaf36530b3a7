import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { node, ROOT, TESTS, tsc } from './child.js';

export const PAGES = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((page) => `docs/${page}`)];

export const readPage = (page: string) => readFileSync(join(ROOT, page), 'utf8');

/** Each `ts` and `js` block of the manual, with the `text` block right after it as its output. */
export const SNIPPETS = ['ts', 'js'].flatMap((language) =>
  PAGES.flatMap((page) =>
    [...readPage(page).matchAll(/```(ts|js)\n([^]*?)```(?:\n\n```text\n([^]*?)```)?/g)]
      .map(([, written, code, output = ''], index) => ({
        name: `${page.replace(/\W/g, '-')}-${index + 1}`,
        page,
        language: written,
        needsRedis: code.includes('merror/bullmq'),
        code,
        output,
      }))
      .filter((snippet) => snippet.language === language),
  ),
);

/** Compiles programs under `strict` into a folder of test/build, and gives the function that runs one. */
export async function compile(folderName: string, programs: { name: string; code: string; language?: string }[]) {
  const folder = join(TESTS, 'build', folderName);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  for (const { name, code, language = 'ts' } of programs) writeFileSync(join(folder, `${name}.${language}`), code);
  const config = {
    extends: '../../../tsconfig.json',
    compilerOptions: { noEmit: false, noUnusedLocals: false },
    include: ['.'],
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config));
  const { code, stdout } = await tsc(['-p', folder]);
  if (code !== 0) throw new Error(stdout);
  return (name: string, options = {}) => node([join(folder, `${name}.js`)], options).exit;
}
