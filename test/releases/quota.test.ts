// A fixed list of quotas, on the benchmark's simulated clock, for this build and for the last release that had no pace.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { QUOTA_LOADS, titleOf } from '../support/quota-loads.js';
import { node, ROOT } from '../support/child.js';
import { folderOf } from './releases.js';

async function measure(folder) {
  const env = { MERROR_BUILD: pathToFileURL(join(folder, 'dist/index.js')).href };
  return JSON.parse((await node(['--import', 'tsx', 'test/releases/play-quotas.ts'], { env }).exit).stdout);
}

/** The greatest share that may fail, and the longest time. */
function boundsOf({ name, sendsRetryAfter, leastMs }, before) {
  if (name === 'every call refused') return [1, 15_000 + 1.2 * before.ms];
  if (!leastMs) return [before.failedShare, 1.7 * before.ms];
  if (sendsRetryAfter) return [0.02, name.startsWith('cap') ? Infinity : 1.3 * leastMs];
  return [/^window.* 60 s/.test(name) ? before.failedShare : 0.1, Infinity];
}

test('a batch finds the pace of a quota, and loses little where there is none', { timeout: 0 }, async () => {
  const [before, after] = await Promise.all([measure(folderOf('415ee82')), measure(ROOT)]);
  const missed = QUOTA_LOADS.filter((load, at) => {
    const [failedShare, ms] = boundsOf(load, before[at]);
    return !(after[at].failedShare <= failedShare && after[at].ms <= ms);
  });
  expect(missed.map(titleOf)).toEqual([]);
});
