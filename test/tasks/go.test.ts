// A task that has a free slot starts within the call to `go`, however busy the thread has been.
import { Group, map, withGroup } from 'merror';
import pLimit from 'p-limit';
import { describe, expect, test } from 'vitest';
import { idle, range } from '../support/control.js';

const block = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

/** Each task reads a variable that the loop goes on to change, so one that starts late loses its row. */
async function importRows(add, { rows = 4, parse = () => {}, save = () => {} }) {
  const saved = [];
  let batch = [];
  for (const row of range(rows)) {
    const parsing: unknown = parse();
    if (parsing instanceof Promise) await parsing;
    batch.push(row);
    add(() => save(saved.push(...batch)), { key: row });
    batch = [];
  }
  return () => expect(saved).toEqual(range(rows));
}

const LOADS = Object.entries({
  'the caller blocks': { parse: () => block(30) },
  'the tasks block': { save: () => block(30) },
  'tasks end between the calls': { rows: 40, parse: async () => block(2) },
});

describe.each(LOADS)('when %s', (_, load) => {
  describe.each(['go', 'tryGo'])('%s starts each task in the call', (method) => {
    test.each([
      ['no limit', () => ({})],
      ['a limit', () => ({ concurrency: 100 })],
      ['a shared limiter', () => ({ concurrency: pLimit(100) })],
      ['retry and perKey', () => ({ retry: { attempts: 2 }, perKey: {} })],
    ])('with %s', async (_name, options) => {
      const group = new Group({ perKey: {}, ...options() });
      const expectAllSaved = await importRows((...args) => group[method](...args), load);
      await group.wait();
      expectAllSaved();
    });
  });

  test('a body starts each task in the call', async () => {
    const expectAllSaved = await withGroup((group) => importRows((task) => group.go(task), load));
    expectAllSaved();
  });

  test('a task of the group that has awaited something starts each task in the call', async () => {
    const group = new Group();
    let expectAllSaved;
    group.go(async () => {
      await idle();
      expectAllSaved = await importRows((task) => group.go(task), load);
    });
    await group.wait();
    expectAllSaved();
  });
});

test('a task starts in the call, and in order, after one that another task has just added', async () => {
  const [group, started] = [new Group(), []];
  group.go(() => group.go(() => started.push('child')));
  group.go(() => started.push('next'));
  expect(started).toEqual(['child', 'next']);
  await group.wait();
});

test.each([
  ['after an await', (add) => Promise.resolve().then(add)],
  ['after its end', (add) => void Promise.resolve().then().then().then(add)],
  ['from a run inside it', (add) => map([0], () => Promise.resolve().then(add))],
])('a timeout ends an endless chain in which each task adds the next %s', async (_, later) => {
  const group = new Group({ timeout: 20 });
  const again = () => group.go(() => later(again));
  again();
  await new Promise((resolve) => group.signal.addEventListener('abort', resolve));
  await idle();
  expect((await group.settle()).first.name).toBe('TimeoutError');
});
