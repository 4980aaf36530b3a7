// An application may install a release beside this build, and may have been typed against one.
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { describe, expect, test } from 'vitest';
import { fixture, ROOT } from '../support/child.js';
import { gate, idle, lines, never, raise, rejection, thrownBy, untilAborted } from '../support/control.js';
import { compile } from '../support/snippets.js';
import { folderOf, RELEASES } from './releases.js';

const load = (folder) => createRequire(import.meta.url)(join(folder, 'dist/index.js'));

describe.each(RELEASES)('$commit', ({ commit, features }) => {
  const [release, current] = [load(folderOf(commit)), load(ROOT)];

  describe.each([
    ['around this build', release, current],
    ['inside this build', current, release],
  ])('%s', (_, outer, inner) => {
    test('shares its context, its errors and its slots', async () => {
      const concurrency = pLimit(1);
      const task = (_item, { signal }) => {
        inner.addToContext(inner.currentSignal() === signal ? 'reported' : 'another signal');
        return inner.map([1], () => raise('thrown'), { concurrency, label: 'inner' });
      };
      const error = await rejection(outer.map([1], task, { concurrency }));
      expect([lines(error), error instanceof inner.MultiError]).toEqual([['0: reported', '0/inner/0: thrown'], true]);
    });

    test('reads the reports that the other wrote', async () => {
      const report = await inner.reportingJob(() => inner.map([1], () => raise(new RangeError('bad'))))();
      const { error } = await outer.mapSettled([JSON.parse(JSON.stringify(report))], (each) => outer.receiveJob(each));
      expect([lines(error), error.errors[0] instanceof RangeError]).toEqual([['0/0: bad'], true]);
    });

    describe.runIf(features.includes('cascade'))('in one tree', () => {
      test('a cancel cascades through both, to an idle group too', async () => {
        const [group, started] = [new outer.Group({ cascade: true }), gate()];
        let idler;
        group.go(() => {
          idler = new inner.Group();
          return inner.map([1], () => outer.map([1], (_item, task) => (started.open(), untilAborted(task))));
        });
        await started;
        group.cancel();
        expect([await group.settle(), idler.signal.aborted]).toEqual([undefined, true]);
      });

      test('giving up brings out the errors below', async () => {
        const rows = () => inner.map(['bad', 'slow'], (row) => (row === 'bad' ? raise(row) : never()));
        const group = new outer.Group({ grace: 0 });
        group.go(rows, { label: 'file' });
        await idle();
        group.cancel();
        expect(lines(await group.settle())).toEqual([expect.stringContaining('file: abandoned'), 'file/0: bad']);
      });

      test("a shutdown brings out the errors of the other's group", async () => {
        const group = new inner.Group().add('bad');
        group.go(never);
        const error = await rejection(new outer.Shutdown({ timeout: 5 }).add('jobs', group).close());
        expect(lines(error)).toEqual(['jobs: timed out after 5 ms', 'jobs: bad']);
      });
    });
  });

  test('it reads an error whose entries have earlier failures', () => {
    const data = JSON.parse(readFileSync(fixture('wire/v1-earlier.json'), 'utf8'));
    for (const each of [data, current.serializeError(current.deserializeError(data))]) {
      expect(lines(release.deserializeError(each))).toEqual(['0: 409 already exists', '1: no route']);
    }
  });

  test('it reads an error whose entry has retryCancelled, also in a job report', async () => {
    const data = JSON.parse(readFileSync(fixture('wire/v1-retry-cancelled.json'), 'utf8'));
    const error = current.deserializeError(data);
    const report = JSON.parse(JSON.stringify(await current.reportingJob(() => raise(error))()));
    expect(report.error.entries[0].retryCancelled).toBe(true);
    for (const each of [
      release.deserializeError(data),
      release.deserializeError(current.serializeError(error)),
      thrownBy(() => release.receiveJob(report)),
    ]) {
      expect(lines(each)).toEqual(['0: HTTP 429', '1: HTTP 410']);
    }
  });

  test('it reads the label that was written onto a thrown error', async () => {
    const error = Object.assign(await rejection(current.map(['bad'], raise)), { label: 7 });
    expect([lines(release.combineErrors(error)), release.serializeError(error).label]).toEqual([['7/0: bad'], '7']);
  });

  test('the type tests, examples and manual that it came with compile against this build', async () => {
    const read = (file) => readFileSync(join(folderOf(commit), file), 'utf8');
    const list = (folder) => readdirSync(join(folderOf(commit), folder));
    const snippets = list('docs').flatMap((page) => [...read(`docs/${page}`).matchAll(/```ts\n([^]*?)```/g)]);
    const programs = [
      { name: 'api', code: read('test/types/api.ts') },
      ...list('examples')
        .filter((file) => file.endsWith('.ts'))
        .map((file) => ({ name: file.slice(0, -3), code: read(`examples/${file}`) })),
      ...snippets.map(([, code], index) => ({ name: `snippet-${index}`, code })),
    ];
    expect(programs.length).toBeGreaterThan(15);
    await expect(compile(`typed-for-${commit}`, programs)).resolves.toBeDefined();
  });
});
