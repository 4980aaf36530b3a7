import { fork } from 'node:child_process';
import { mapSettled, MultiError, receiveJob } from 'merror';
import { Piscina } from 'piscina';
import Tinypool from 'tinypool';
import { afterAll, describe, expect, test } from 'vitest';
import workerpool from 'workerpool';
import { QuotaError } from '../fixtures/jobs.js';
import { fixture } from '../support/child.js';
import { lines, rejection } from '../support/control.js';

function threads(Pool, options = {}) {
  const pool = new Pool({ filename: fixture('pool-worker.js'), minThreads: 2, maxThreads: 2, ...options });
  return { run: (name, signal?) => pool.run(name, { signal }), close: () => pool.destroy() };
}

const POOLS = {
  piscina: () => threads(Piscina),
  tinypool: () => threads(Tinypool),
  'tinypool with processes': () => threads(Tinypool, { runtime: 'child_process' }),
  workerpool() {
    const pool = workerpool.pool(fixture('workerpool-worker.js'), { maxWorkers: 2 });
    // Its own `then` runs in another task's async context. `await` does not.
    return { run: async (name) => await pool.exec('run', [name]), close: () => pool.terminate() };
  },
  fork: () => ({
    run: (name) =>
      new Promise((resolve, reject) => {
        const child = fork(fixture('fork-worker.js'), { execArgv: [] });
        child
          .on('message', resolve)
          .on('close', (code) => reject(new Error(`exited with ${code}`)))
          .send(name);
      }),
    close() {},
  }),
};

describe.each(Object.keys(POOLS))('%s', (kind) => {
  const pool = POOLS[kind]();
  afterAll(() => pool.close());
  const runAll = (names, options = {}) =>
    mapSettled(names, (name, { signal }) => pool.run(name, signal).then(receiveJob), options);
  const errorOf = (name) => rejection(pool.run(name).then((report) => receiveJob(report, { classes: [QuotaError] })));

  test("a job's value and its two reports arrive under its label", async () => {
    const { results, error } = await runAll(['reports', 'fine', 'reports', 'reports']);
    expect(results.map(({ value }) => value)).toEqual([42, 'fine', 42, 42]);
    expect(lines(error)).toEqual([0, 2, 3].flatMap((n) => [`${n}/step: first`, `${n}: second`]));
    expect(error.entries[0].meta).toEqual({ n: 1 });
  });

  test('a system error keeps its code and properties', async () => {
    expect(await errorOf('system')).toMatchObject({
      name: 'Error',
      code: 'ENOENT',
      errno: -2,
      syscall: 'open',
      path: 'no such file',
    });
  });

  test.each([
    ['dom', DOMException, { name: 'TimeoutError', message: 'too late', code: 23 }],
    ['registered', QuotaError, { name: 'QuotaError', message: 'over 5', limit: 5 }],
    ['tangled', Error, { retry: '[Function: retry]' }],
  ])("%s keeps its class, its properties and the worker's stack", async (name, Class, properties) => {
    const error = await errorOf(name);
    expect(error).toBeInstanceOf(Class);
    expect(Object.keys(properties).map((key) => error[key])).toEqual(Object.values(properties));
    expect([error.stack.includes('fixtures/jobs.js'), error.cause === error]).toEqual([true, name === 'tangled']);
  });

  test('a MultiError is thrown thawed, and flattens', async () => {
    const thrown = await errorOf('nested');
    expect([thrown instanceof MultiError, Object.isFrozen(thrown), thrown.errors[0] instanceof RangeError]).toEqual([
      true,
      false,
      true,
    ]);
    expect(lines((await runAll(['nested'])).error)).toEqual(['0/inner/0: bad x', '0/inner/1: bad y']);
  });

  test('a worker that exits fails that job, and the others finish', async () => {
    // tinypool never notices a thread that exits, so there the job needs a timeout.
    const options = kind === 'tinypool' ? { taskTimeout: 3000, concurrency: 2 } : {};
    const { results, error } = await runAll(['fine', 'exits', 'fine', 'fine'], options);
    expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled', 'fulfilled']);
    expect([...error.byLabel().keys()]).toEqual([1]);
  });
});

test.each(['piscina', 'tinypool', 'workerpool'])('%s still moves a value that is marked for it', async (name) => {
  const options = { filename: fixture('moving-worker.js'), name, minThreads: 1, maxThreads: 1 };
  const Pool = { piscina: Piscina, tinypool: Tinypool }[name];
  const pool = Pool ? new Pool(options) : workerpool.pool(fixture('workerpool-worker.js'), { maxWorkers: 1 });
  const run = async (ask) => receiveJob(await (Pool ? pool.run(ask) : pool.exec('move', [ask])));
  const { results, error } = await mapSettled([false, true], run, { concurrency: 1 });
  await (Pool ? pool.destroy() : pool.terminate());
  expect([results.map(({ value }) => value), lines(error)]).toEqual([[new Uint8Array([1, 2, 3]), 0], ['0: moved']]);
});

describe.each(['piscina', 'tinypool', 'workerpool'])('a value that %s cannot clone', (kind) => {
  const pool = POOLS[kind]();
  afterAll(() => pool.close());
  const failuresOf = async (name) => lines((await mapSettled([name], () => pool.run(name).then(receiveJob))).error);

  test("fails the job with the pool's error", async () => {
    expect(await failuresOf('unsendable')).toEqual([expect.stringMatching(/^0: /)]);
  });

  test("keeps the job's reports if the job clones it first, as the manual says", async () => {
    expect(await failuresOf('checked')).toEqual(['0: warning', expect.stringContaining('could not be cloned')]);
  });
});
