// The root package has what the source, the examples and the benchmark need. test/package.json has the rest.
import { readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, TESTS } from '../support/child.js';

const locked = (folder) => JSON.parse(readFileSync(join(folder, 'package-lock.json'), 'utf8')).packages;
const [root, tests] = [locked(ROOT), locked(TESTS)];

test('the root installs at most 200 packages', () => {
  const { packages } = JSON.parse(readFileSync(join(ROOT, 'node_modules/.package-lock.json'), 'utf8'));
  expect(Object.keys(packages).length).toBeLessThanOrEqual(200);
});

test('the tests import this checkout as merror', () => {
  expect(realpathSync(join(TESTS, 'node_modules/merror'))).toBe(realpathSync(ROOT));
});

test.each(['abort-controller-x', 'bullmq', 'p-limit', 'vitest'])('the tests and the source share one %s', (name) => {
  expect([`node_modules/${name}` in root, `node_modules/${name}` in tests]).toEqual([true, false]);
});

test("no package of the tests hides one of the root's with another version", () => {
  const { dependencies, devDependencies } = root[''];
  const paths = Object.keys({ ...dependencies, ...devDependencies }).map((name) => `node_modules/${name}`);
  expect(paths.filter((path) => path in tests && tests[path].version !== root[path].version)).toEqual([]);
});

test('no lockfile names a registry', () => {
  const entries = [...Object.values(root), ...Object.values(tests)];
  expect(entries.filter(({ resolved, link }) => resolved && !link)).toEqual([]);
});
