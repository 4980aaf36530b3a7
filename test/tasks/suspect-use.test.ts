import { Builder, Group, map, Shutdown, withGroup } from 'merror';
import { describe, expect, test } from 'vitest';
import { idle, range, warnings } from '../support/control.js';

describe('a suspect use warns once, and changes nothing', () => {
  const mapWith = (options) => () => map([1], (n) => n, options);
  const goWith = (details) => () => withGroup((group) => group.go(() => {}, details));

  test.each([
    [mapWith({ concurency: 4 }), 'no option concurency here, so it does nothing. Use concurrency'],
    [mapWith({ fail_fast: true }), 'Use failFast'],
    [mapWith({ singal: 1 }), 'Use signal'],
    [mapWith({ limit: 4 }), 'Use concurrency'],
    [mapWith({ stopOnError: true }), 'Use failFast'],
    [mapWith({ abortSignal: AbortSignal.abort() }), 'Use signal'],
    [
      mapWith({ retry: { attempts: 2 }, patience: 1000 }),
      'no option patience here, so it does nothing. Use it inside retry',
    ],
    [mapWith({ retries: 3 }), 'Use retry: { attempts: n }'],
    [mapWith({ retry: { attempts: 2, minTimeout: 5 } }), 'Use delay'],
    [() => new Group({ timeoutMs: 1 }), 'Use timeout, or taskTimeout'],
    [() => new Builder({ maxError: 1 }), 'Use maxErrors'],
    [() => new Shutdown().add('x', () => {}, { dependsOn: [] }), 'Use uses'],
    [goWith({ timeout: 1 }), "Use the group's taskTimeout"],
    [goWith({ key: 1 }), 'unless its group has perKey'],
    [async () => expect(await map(['a'], (_, i) => i + 1)).toEqual(['[object Object]1']), '(item, { index })'],
  ])('%#: %s', async (use, advice) => {
    const seen = warnings();
    for (const _ of range(2)) await use();
    await idle();
    expect(seen).toMatchObject([{ code: 'MERROR_SUSPECT_USE', message: expect.stringContaining(advice) }]);
  });

  test.each([
    { cwd: '.', dryRun: true },
    { port: 80, trace: true, babel: {}, force: true, entry: 'x', constructor: 1 },
    { maxConcurrent: 100, concurrency: 4 },
    { bail: undefined },
  ])("a program's own options %o get no warning", async (options) => {
    const seen = warnings();
    await map([1], (n) => n, options).then(idle);
    expect(seen).toEqual([]);
  });
});
