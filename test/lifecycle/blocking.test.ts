// Signals, aborts and timeouts between tasks that block the thread.
import { forEach, Group, mapSettled, mapStream, withGroup } from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { inTerminal, script } from '../support/child.js';
import { range, rejection } from '../support/control.js';

const block = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

const main = (body, options = '{ cascade: true }') => `
  import { execFileSync } from 'node:child_process';
  const block = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  const items = [...Array(10).keys()];
  /** The first one says when Ctrl-C is due, and blocks until its child has died of that. */
  function work(n) {
    console.log('item', n);
    if (n > 0) return block(250);
    try { execFileSync('sh', ['-c', 'echo ready; exec sleep 60'], { stdio: 'inherit' }); } catch {}
  }
  await m.runMain(async (group) => {
    group.defer((error, { cancelled }) => console.log(error || cancelled ? 'roll back' : 'commit'));
    ${body}
  }, ${options});`;

describe('Ctrl-C in a terminal', () => {
  test.each([
    ['a fan-out', 'await m.forEach(items, work, { concurrency: 1 })'],
    ['a fan-out with no limit', 'await m.forEach(items, work)'],
    ['a generator', 'await m.forEach(items.values(), work)'],
    ['tasks that block after an await', 'await m.forEach(items, async (n) => work(await n), { concurrency: 1 })'],
    ['the queued tasks of the group', 'group.setConcurrency(1); for (const n of items) group.go(() => work(n))'],
    ['a body that blocks to its end', 'work(0)'],
    ['a body that blocks after I/O', `await (await import('node:fs/promises')).stat('.'); work(0)`],
  ])('lets at most one more item start, and rolls back: %s', async (_, body) => {
    const { printed, type, exit } = inTerminal('trap : INT; cli; echo "code $?"', main(body));
    await printed('ready');
    type('\u0003');
    const { stdout } = await exit;
    expect(stdout.replace('^C', '').replace(/\s+/g, ' ')).toMatch(/^item 0 ready (item 1 )?roll back code 130 $/);
  });
});

test('a signal during a cleanup that blocks sets the exit code', async () => {
  const { code } = await script(main(`group.defer(() => { process.kill(process.pid, 'SIGTERM'); block(100); })`)).exit;
  expect(code).toBe(143);
});

const ways = Object.entries({
  forEach: (fn, options) => forEach(range(200), fn, options),
  'a limit': (fn, options) => forEach(range(200), fn, { ...options, concurrency: 2 }),
  keys: (fn, options) => forEach(range(200), fn, { ...options, perKey: { key: String }, retry: { attempts: 2 } }),
  mapStream: async (fn, options) => {
    for await (const _ of mapStream(range(200), fn, options));
  },
  "a group's queue": (fn, options) =>
    withGroup((group) => range(200).forEach((n) => group.go(() => fn(n))), { ...options, concurrency: 1 }),
  "a group's queue, when the limit is lifted": (fn, options) =>
    withGroup(
      (group) => {
        range(200).forEach((n) => group.go(() => fn(n)));
        group.setConcurrency(Infinity);
      },
      { ...options, concurrency: 1 },
    ),
  cascade: (fn, options) => forEach([0], () => forEach(range(200), fn), { ...options, cascade: true }),
});

describe.each(ways)('through %s', (_, run) => {
  test.each([0, 100])("a caller's abort is noticed after item %i blocks", async (first) => {
    const controller = new AbortController();
    const fn = vi.fn((n) => {
      if (n === first) setTimeout(() => controller.abort('stop'), 1);
      if (n >= first) block(60);
    });
    expect(await rejection(run(fn, { signal: controller.signal }))).toBe('stop');
    expect(fn.mock.calls.length).toBeLessThanOrEqual(first + 2);
  });

  test('a timeout is noticed between items that block', async () => {
    const fn = vi.fn(() => block(60));
    expect((await rejection(run(fn, { timeout: 30 }))).first.name).toBe('TimeoutError');
    expect(fn.mock.calls.length).toBeLessThanOrEqual(2);
  });
});

test("a group's cleanups learn of a cancel that was due while its last task blocked", async () => {
  const [group, cleanup] = [new Group(), vi.fn()];
  group.defer((_, { cancelled }) => cleanup(cancelled));
  setTimeout(() => group.cancel(), 1);
  group.go(() => block(60));
  await group.wait();
  expect(cleanup.mock.calls).toEqual([[true]]);
});

test('quick tasks need no turn of the event loop', async () => {
  let hasTurned = false;
  setImmediate(() => (hasTurned = true));
  await mapSettled(range(5), String, { signal: new AbortController().signal, concurrency: 1 });
  expect(hasTurned).toBe(false);
});
