import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/child.js';

// Top first. Folders that share a row do not know each other.
const LAYOUT = [
  ['index.ts', 'jobs/bullmq.ts'],
  ['jobs/bullmq'],
  ['lifecycle', 'jobs'],
  ['tasks'],
  ['resources'],
  ['run'],
  ['collect'],
  ['multi-error'],
  ['format', 'wire'],
  ['errors'],
  ['support'],
];

// These are a part of the folder above them.
const folderOf = (file) =>
  posix.dirname(file).replace(/\/(fan-out|limiter|backlogs|lanes|pace|retry|options|redaction)$/, '');

const rowOf = (file) => LAYOUT.findIndex((row) => row.includes(LAYOUT[0].includes(file) ? file : folderOf(file)));

/** Upper layers know neither the scheduler nor the limiter, and the engine's subfolders neither that nor `Run`. */
const reachesThrough = (file, target) =>
  file.startsWith('run/')
    ? /^run\/\w+\//.test(file) && /^run\/(run|scheduler)\.ts/.test(target)
    : /^run\/(scheduler|limiter\/)/.test(target);

/** The imports of a file that break the layout. */
function wrongImports(file, text) {
  return [...text.matchAll(/(?:from |import |import\()'([^']+)'/g)]
    .map(([, specifier]) => specifier)
    .filter((specifier) => {
      if (specifier === 'p-limit') return !file.startsWith('run/limiter/') && /^import [^t].*'p-limit'/m.test(text);
      if (!specifier.startsWith('.')) return false;
      const target = posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts');
      if (rowOf(file) < 0 || rowOf(target) <= 0 || reachesThrough(file, target)) return true;
      return folderOf(target) !== folderOf(file) && rowOf(target) <= rowOf(file);
    });
}

test('imports point down the layout', () => {
  const files = readdirSync(`${ROOT}src`, { recursive: true, encoding: 'utf8' }).filter((file) => file.endsWith('.ts'));
  expect(files).toContain('run/attempt.ts');
  expect(
    files.flatMap((file) =>
      wrongImports(file, readFileSync(`${ROOT}src/${file}`, 'utf8')).map((specifier) => `${file} → ${specifier}`),
    ),
  ).toEqual([]);
});

test.each([
  ['errors/x.ts', `import type { Group } from '../tasks/group.js';`],
  ['format/x.ts', `export { TAG } from '../wire/version-1.js';`],
  ['run/limiter/x.ts', `await import('../scheduler.js');`],
  ['tasks/x.ts', `import type { Slot } from '../run/limiter/slot.js';`],
  ['jobs/x.ts', `import { receiveQueueJob } from './bullmq.js';`],
  ['unlisted/x.ts', `import '../support/text.js';`],
  ['tasks/x.ts', `import pLimit from 'p-limit';`],
])('the check refuses %s: %s', (file, text) => {
  expect(wrongImports(file, text)).toHaveLength(1);
});
