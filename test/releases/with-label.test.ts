// No release has `withLabel`, but each may run inside or around a label of this build.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { describe, expect, test } from 'vitest';
import { collecting, ROOT } from '../support/child.js';
import { gate, lines, uncollected } from '../support/control.js';
import { folderOf, RELEASES } from './releases.js';

const entryOf = (folder) => join(folder, 'dist/index.js');
const load = (folder) => createRequire(import.meta.url)(entryOf(folder));

describe.each(RELEASES)('beside $commit', ({ commit, features }) => {
  const [release, { withLabel }] = [load(folderOf(commit)), load(ROOT)];

  test("a label names the release's reports to its builder", () => {
    const builder = new release.Builder();
    builder.run(() => withLabel('a', () => withLabel('b', () => release.addToContext('bad', { label: 'c' }))));
    expect(lines(builder.build())).toEqual(['a/b/c: bad']);
  });

  test("under a label, the release's task keeps its signal and lends its slot, and an error counts once", async () => {
    const concurrency = pLimit(1);
    const task = (_, { signal }) =>
      withLabel('part', async () => {
        const [message] = await release.map(['bad'], (item) => item, { concurrency });
        const error = new Error(release.currentSignal() === signal ? message : 'another signal');
        release.addToContext(error);
        throw error;
      });
    expect(lines((await release.mapSettled([1], task, { concurrency })).error)).toEqual(['0/part: bad']);
  });

  test("a label names the reports of the release's job", async () => {
    const jobReport = await release.reportingJob(() => withLabel('in', () => release.addToContext('bad')))();
    const builder = new release.Builder();
    builder.run(() => withLabel('out', () => release.receiveJob(jobReport)));
    expect(lines(builder.build())).toEqual(['out/in: bad']);
  });

  test("a late report from the release's run gets the label around it", async () => {
    const [builder, late] = [new release.Builder(), gate()];
    let reported;
    const task = () => void (reported = late.then(() => release.addToContext('late')));
    await builder.run(() => withLabel('around', () => release.map([1], task)));
    late.open();
    expect([await reported, lines(builder.build())]).toEqual([true, ['around/0: late']]);
  });

  test("with no collector, the release's report is uncollected, with its label", () => {
    const seen = uncollected();
    expect([withLabel('a', () => release.addToContext('lost')), seen.map(lines)]).toEqual([false, [['a: lost']]]);
  });

  // The first release holds every round of a poller, with or without labels.
  test.runIf(features.includes('cascade')).each([
    ['around its run', 'label(() => release.map([1], next))'],
    ['between its builder and its run', 'builder.run(() => label(() => release.map([1], next)))'],
  ])('a poller with a label %s does not grow, and its late report arrives', async (_, run) => {
    const { stdout, stderr } = await collecting(`
      const release = await import(${JSON.stringify(entryOf(folderOf(commit)))});
      const builder = new release.Builder();
      const before = await collect();
      async function round(left) {
        if (left === 0) return console.log((await collect()) - before < 2, release.addToContext('late'), builder.size);
        const label = (fn) => m.withLabel('round ' + left, fn);
        const next = () => void setImmediate(round, left - 1);
        ${run};
      }
      builder.run(() => round(30_000));`);
    expect([stdout, stderr]).toEqual(['true true 1\n', '']);
  });
});
