import { describe, expect, test } from 'vitest';
import { collecting, script } from '../support/child.js';

const SETUP = `
  const fail = () => { throw new Error('E'); };
  const hang = () => new Promise(() => {});
  const turn = () => new Promise(setImmediate);`;
const HANDLER = `m.onUncollected((error) => console.log(error.message));`;

describe.each([
  ['a group that nobody waits for', `new m.Group().go(() => { throw new Error('E'); })`, 'E'],
  ['a group that its task refers to', `const g = new m.Group(); g.go(() => { throw new Error(g && 'E'); })`, 'E'],
  ["a group's add", `new m.Group().add(new Error('E'))`, 'E'],
  ['a group in a task that goes on', `globalThis.kept = hang(); m.map([1], () => (new m.Group().go(fail), kept))`, 'E'],
  ['a map that never ends', `m.map([fail, fail, hang], (fn) => fn(), { label: 'm' })`, '2 errors: m/0: E; m/1: E'],
  [
    'a large map that never ends',
    `m.map([...Array(100).fill(fail), hang], (fn) => fn(), { maxErrors: 50 })`,
    expect.stringMatching(/^100 errors: 0: E; .* and 90 more$/),
  ],
  ['a wait that never ends', `const g = new m.Group(); g.go(fail); g.go(hang); g.wait()`, 'E'],
  [
    'a stream that is dropped half read',
    `m.mapStream([fail, String, String, String], (fn) => fn(), { buffer: 1 }).next()`,
    'E',
  ],
  ['a stream that is dropped after its last value', `m.mapStream([fail, String], (fn) => fn()).next()`, 'E'],
  [
    'a stream whose loop has thrown',
    `(async () => { for await (const _ of m.mapStream([fail, String], (fn) => fn())) throw 'own'; })().catch(() => {})`,
    'E',
  ],
  ['a job that never ends', `m.reportingJob(() => (m.addToContext('E'), hang()))()`, 'E'],
  ['a group whose onError throws', `new m.Group({ onError: fail }).add('a')`, '2 errors: onError callback: E; a'],
  [
    'a builder after its last build',
    `const b = new m.Builder(); b.run(() => { m.addToContext('read'); b.build(); m.addToContext(new Error('E')); })`,
    'E',
  ],
])('the errors of %s', (_, program, message) => {
  test('surface once at exit, and leave the code alone', async () => {
    const { code, stdout } = await script(`${SETUP}${HANDLER}${program}`).exit;
    expect([code, ...stdout.split('\n')]).toEqual([0, message, '']);
  });

  test('surface once after garbage collection', async () => {
    const { stdout } = await collecting(`${SETUP}${HANDLER}
      (() => { ${program} })();
      await collect();
      console.log('goes on');`);
    expect(stdout.split('\n')).toEqual([message, 'goes on', '']);
  });
});

test.each(['', 'process.exit(3)', `throw new Error('crash')`])(
  'the default warning is written at exit: %s',
  async (end) => {
    const { stderr } = await script(`${SETUP} new m.Group().go(fail, { label: 'x' }); await turn(); ${end}`).exit;
    expect(stderr.match(/\[MERROR_UNCOLLECTED\] Warning: .*/g)).toEqual([expect.stringContaining('x: E')]);
  },
);

test('a crash in the loop over a stream does not take its failures with it', async () => {
  const { stderr } = await script(
    `${SETUP} for await (const _ of m.mapStream([fail, turn], (fn) => fn())) throw 'own';`,
  ).exit;
  expect(stderr).toContain('No builder or group took this error: 0: E');
});

test("a report from the program's own exit listener is written too", async () => {
  const { stderr } = await script(`process.on('exit', () => new m.Group().add('last words'));`).exit;
  expect(stderr).toContain('last words');
});

test('what fails after its owner was collected surfaces at once', async () => {
  const { stdout } = await collecting(`${HANDLER}
    let report;
    (() => new m.Builder().run(() => {
      m.addToContext('first');
      new Promise((resolve) => (report = resolve)).then(m.addToContext);
    }))();
    await collect();
    report('second');
    await null;
    console.log('end');`);
  expect(stdout).toBe('first\nsecond\nend\n');
});

test.each([
  ['a group with onError', `new m.Group({ onError() {} }).go(fail)`],
  ['a group that is awaited long after', `const g = new m.Group(); g.go(fail); await collect(); await g.settle()`],
  [
    'a group that only its wait holds',
    `const start = () => { const g = new m.Group(); g.go(fail); g.go(collect); return g.settle(); }; await start()`,
  ],
  [
    'a stream whose error is looked at long after it was left',
    `try { try { for await (const _ of m.mapStream([fail, String], (fn) => fn())) break; } finally { await collect(); } } catch ({ errors }) {}`,
  ],
  [
    'a stream with onError whose loop has thrown',
    `try { for await (const _ of m.mapStream([fail, String], (fn) => fn(), { onError() {} })) throw 'own'; } catch {}`,
  ],
  ['a group that its caller aborted', `new m.Group({ signal: AbortSignal.abort() })`],
  ['a builder that was given errors by hand', `new m.Builder().add('E').attempt(fail)`],
  ...['build()', 'drain()', 'size', 'throwIfFailed()'].map((read) => [
    `a builder that was read by ${read}`,
    `const b = new m.Builder(); b.run(() => m.addToContext('E')); try { b.${read}; } catch {}`,
  ]),
])('%s warns of nothing, and leaves no listener', async (_, program) => {
  const result = await collecting(`${SETUP}
    const before = process.listenerCount('exit');
    await (async () => { ${program} })();
    await turn();
    console.log(process.listenerCount('exit') - before);
    await collect();`);
  expect(result).toMatchObject({ code: 0, stdout: '0\n', stderr: '' });
});

test.each([
  [`new m.Group().go(fail)`, 1],
  [`process.exitCode = 3; new m.Group().go(fail)`, 3],
  [`new m.Builder().run(() => m.addToContext('E'))`, 0],
])('under runMain, %s exits with %i', async (program, code) => {
  expect(await script(`${SETUP} await m.runMain(() => { ${program} });`).exit).toMatchObject({
    code,
    stderr: expect.stringContaining('MERROR_UNCOLLECTED'),
  });
});

describe('an unread error that leads to its own builder', () => {
  const requests = (report) =>
    collecting(`
      import { AsyncLocalStorage } from 'node:async_hooks';
      import { once } from 'node:events';
      import { createServer } from 'node:http';
      import axios from 'axios';
      class QuotaError extends Error {}
      const server = createServer((_, response) => response.writeHead(503, { connection: 'close' }).end());
      await once(server.listen(0, '127.0.0.1'), 'listening');
      const get = () => axios.get('http://127.0.0.1:' + server.address().port, { proxy: false });
      const [storage, lost, alive] = [new AsyncLocalStorage(), [], []];
      m.onUncollected((error) => lost.push(error));
      async function handle(req) {
        alive.push(new WeakRef(req));
        req.errors = new m.Builder();
        await storage.run(req, () => req.errors.run(async () => ${report}));
        return req;
      }
      const inUse = await handle({ id: 'kept' });
      for (let id = 0; id < 200; id++) await handle({ id });
      await collect();
      const [error] = lost;
      console.log(JSON.stringify({
        surfaced: lost.length > 195 && lost.length <= 200,
        freed: alive.filter((req) => req.deref()).length < 5,
        sample: [error.constructor.name, error.message, error.cause?.message, error.status, /at .*eval/.test(error.stack)],
        inUse: inUse.errors.build().errors.length,
      }));
      server.close();`);

  test.each([
    ['by meta', `m.addToContext(new QuotaError('E'), { meta: { req } })`, ['QuotaError', 'E', null, null, true]],
    [
      'by a property',
      `m.addToContext(Object.assign(new QuotaError('E'), { req, status: 429 }))`,
      ['QuotaError', 'E', null, 429, true],
    ],
    [
      "by its cause's closure",
      `m.addToContext(new Error('E', { cause: Object.assign(new Error('C'), { retry: () => req }) }))`,
      ['Error', 'E', 'C', null, true],
    ],
    [
      'by the async context',
      `get().catch(m.addToContext)`,
      ['AxiosError', 'Request failed with status code 503', null, 503, expect.anything()],
    ],
  ])('%s is freed and surfaces, unless the builder is in use', async (_, report, sample) => {
    const { stdout, stderr } = await requests(report);
    expect([stderr, JSON.parse(stdout)]).toEqual(['', { surfaced: true, freed: true, sample, inUse: 1 }]);
  });
});

test('an error that somebody still has surfaces as itself, however long it was unread', async () => {
  const { stdout } = await collecting(`
    const error = Object.assign(new Error('E'), { data: new Map() });
    m.onUncollected((lost) => console.log(lost === error));
    let builder = new m.Builder();
    builder.run(() => m.addToContext(error));
    await collect();
    builder = undefined;
    await collect();`);
  expect(stdout).toBe('true\n');
});
