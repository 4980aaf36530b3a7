// The same programs on each release and on this build. `COMPARE_SEED` and `COMPARE_RUNS` change the random ones.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { node, ROOT } from '../support/child.js';
import { DIFFERENCES } from './differences.js';
import { folderOf, RELEASES } from './releases.js';

const [SEED, RUNS] = [process.env.COMPARE_SEED ?? '1', process.env.COMPARE_RUNS ?? '3000'];

async function run(player, folder, ...args) {
  const { code, stdout, stderr } = await node([`test/releases/${player}`, join(folder, 'dist/index.js'), ...args]).exit;
  expect([code, stderr]).toEqual([0, '']);
  return stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}

async function play(folder, features) {
  const simulated = await run('play.js', folder, features.join(), SEED, RUNS);
  return [...simulated, ...(await run('play-in-real-time.js', folder))];
}

test.each(RELEASES)('a program sees what it saw under $commit', { timeout: 0 }, async ({ commit, features }) => {
  const [before, after] = await Promise.all([play(folderOf(commit), features), play(ROOT, features)]);
  const allowed = DIFFERENCES.filter(({ from }) => from.includes(commit));
  const isSame = (a, b) => JSON.stringify(sorted(a)) === JSON.stringify(sorted(b));
  const unused = new Set(allowed.map(({ reason }) => reason));
  let compared = 0;
  for (const [at, { program, marks, seen: released }] of before.entries()) {
    let pair = [released, after[at].seen];
    for (const { reason, level } of allowed) {
      if (!pair || isSame(...pair)) break;
      const levelled = level(pair, marks);
      if (!levelled || isSame(...levelled)) unused.delete(reason);
      pair = levelled;
    }
    if (pair) compared++;
    expect({ program, seen: pair?.[1] }).toEqual({ program, seen: pair?.[0] });
  }
  expect([[...unused], compared / before.length > 0.75]).toEqual([[], true]);
});

const sorted = (seen) => Object.entries(seen).toSorted(([a], [b]) => a.localeCompare(b));
