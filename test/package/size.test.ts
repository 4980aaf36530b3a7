import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { node, ROOT } from '../support/child.js';

const bundle = (contents) =>
  buildSync({
    stdin: { contents, resolveDir: ROOT },
    bundle: true,
    minify: true,
    format: 'esm',
    external: ['node:*'],
    write: false,
  }).outputFiles[0].text;

test.each([
  ['hasError', 4200],
  ['Builder, addToContext', 15_000],
  ['map', 36_000],
])('a bundle with only %s is at most %i bytes, minified and gzipped', (names, most) => {
  expect(gzipSync(bundle(`export { ${names} } from 'merror';`)).length).toBeLessThanOrEqual(most);
});

test('in a bundle, import and require give one copy, which works', async () => {
  const code = bundle(`
    import { map } from 'merror';
    map([1], () => Promise.reject('E')).catch((error) => console.log(map === require('merror').map, error.message));`);
  const { child, exit } = node(['--input-type=module'], { stdin: 'pipe' });
  child.stdin.end(code);
  expect((await exit).stdout).toBe('true 1 error: 0: E\n');
});
