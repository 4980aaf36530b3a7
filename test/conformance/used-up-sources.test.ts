// A task under retry runs a fan-out over a source that was made outside it.
import { forEach, formatError, hasError, map, mapSettled } from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { gate, idle, raise, range, rejection, uncollected, warnings } from '../support/control.js';
import { everywhere, SOURCES } from './matrix.js';

const rowFailure = new Error('row 2 is locked');
const otherFailure = new Error('the commit failed');
const retry = { attempts: 4, delay: 0 };
const USED_UP = {
  name: 'TypeError',
  code: 'MERROR_INVALID_ARGUMENT',
  message: expect.stringContaining('inside the task'),
};

const isOneShot = ({ source }) => !['an array', 'a Set', 'a Map'].includes(source);
const sourceOf = (it, items) => SOURCES[it.source](items, () => ({ [Symbol.dispose]() {} }));

/** Saves rows, of which row 2 fails once. */
function saving() {
  const saved = new Set();
  let hasFailed = false;
  function save(row) {
    if (row !== 2 || hasFailed) return saved.add(row);
    hasFailed = true;
    throw rowFailure;
  }
  return { saved, save };
}

/** Runs `attempt` as one task under retry, and gives the task's entries and how often it was called. */
async function retried(attempt, options = {}) {
  let calls = 0;
  const { error } = await mapSettled([0], () => attempt(++calls), { retry, ...options });
  return { error, entries: error?.entries, calls };
}

const throwIfFailed = ({ error }) => error && raise(error);

everywhere(
  'a retry over a source that a failed fan-out has used up fails, and keeps the earlier failure',
  async (it) => {
    for (const failFast of [false, true]) {
      const rows = sourceOf(it, range(9));
      const { save } = saving();
      const { error, entries, calls } = await retried(() => it.runOver(rows, save, { failFast }).then(throwIfFailed));
      const used = entries.find((entry) => entry.error.code);
      expect([used.error, used.earlier, calls]).toMatchObject([USED_UP, [rowFailure], 2]);
      expect([error.message, formatError(error)]).toEqual(Array(2).fill(expect.stringContaining('row 2 is locked')));
    }
  },
  isOneShot,
);

everywhere(
  'after a fan-out that was whole, a retry over the same source fails only if it gives values',
  async (it) => {
    const rows = sourceOf(it, range(3));
    const save = vi.fn();
    const { entries, calls } = await retried(async (call) => {
      throwIfFailed(await it.runOver(rows, save));
      if (call === 1) throw otherFailure;
    });
    expect([calls, save.mock.calls.length]).toEqual([2, 3]);
    expect(entries ?? []).toMatchObject(it.givesNothing ? [] : [{ error: USED_UP, earlier: [otherFailure] }]);
  },
  isOneShot,
);

everywhere('a retry over a collection, or over a source that it makes itself, does every row', async (it) => {
  const collection = isOneShot(it) ? undefined : sourceOf(it, range(4));
  const { saved, save } = saving();
  const { error } = await retried(() => it.runOver(collection ?? sourceOf(it, range(4)), save).then(throwIfFailed));
  expect([error, saved.size]).toEqual([undefined, 4]);
});

describe('a used-up source', () => {
  const valuesOf = (items) => new Map(items.entries()).values();

  test.each([false, true])('is noticed in the values of a Map (failFast: %s)', async (failFast) => {
    const [rows, { save }] = [valuesOf(range(9)), saving()];
    const { entries, error } = await retried(() => forEach(rows, save, { failFast, concurrency: 1 }));
    expect([entries, hasError(error, rowFailure)]).toMatchObject([[{ error: USED_UP }], true]);
  });

  test('is noticed where the source itself has thrown', async () => {
    // oxlint-disable-next-line require-yield
    const rows = (async function* () {
      throw rowFailure;
    })();
    expect((await retried(() => forEach(rows, String))).entries).toMatchObject([
      { error: USED_UP, earlier: [rowFailure] },
    ]);
  });

  test('is noticed through other runs and other retries, and none of them tries again', async () => {
    const [rows, { save }] = [valuesOf(range(4)), saving()];
    const inner = vi.fn(() => map([0], () => forEach(rows, save)));
    const { error, calls } = await retried(() => forEach([0], inner, { retry: { attempts: 3, when: otherFailure } }), {
      retry: { ...retry, when: () => true },
    });
    expect([error.errors, calls, inner.mock.calls.length]).toMatchObject([[USED_UP], 2, 2]);
  });

  test('is noticed while the fan-out of an abandoned attempt still reads it', async () => {
    uncollected();
    const [rows, hang] = [valuesOf(range(4)), gate()];
    const { entries } = await retried(() => forEach(rows, () => hang, { concurrency: 1 }), {
      taskTimeout: 20,
      grace: 0,
    });
    hang.open();
    expect(entries).toMatchObject([{ error: USED_UP }]);
  });

  test('is not one that was empty, nor one that the same attempt reads twice', async () => {
    const empty = valuesOf([]);
    const { error } = await retried(async (call) => {
      const rows = valuesOf(range(2));
      for (const source of [empty, rows, rows]) await map(source, String);
      if (call === 1) throw otherFailure;
    });
    expect(error).toBeUndefined();
  });

  test('is not one that another task has read', async () => {
    const rows = valuesOf(range(2));
    await forEach([0], () => map(rows, String), { retry });
    expect((await retried((call) => (call === 1 ? raise(otherFailure) : map(rows, String)))).error).toBeUndefined();
  });
});

describe('a hand-written iterator', () => {
  function counter({ rewinds }) {
    let row = 0;
    return {
      [Symbol.iterator]() {
        if (rewinds) row = 0;
        return this;
      },
      next: () => (row < 4 ? { value: row++ } : { done: true }),
    };
  }

  test('that has nothing left is used up', async () => {
    const [rows, { save }] = [counter({ rewinds: false }), saving()];
    expect((await retried(() => forEach(rows, save))).entries).toMatchObject([{ error: USED_UP }]);
  });

  test('that gives more is read, with a warning, since it may have started afresh', async () => {
    const [seen, rows, { saved, save }] = [warnings(), counter({ rewinds: true }), saving()];
    const { error } = await retried(() => map(rows, save));
    await idle();
    expect([error, saved.size, seen]).toMatchObject([undefined, 4, [{ code: 'MERROR_SUSPECT_USE' }]]);
  });
});

test('mapSettled rejects over a used-up source, as it does for any bad argument', async () => {
  const rows = range(2).values();
  const errors = [];
  await retried((call) =>
    call === 1
      ? mapSettled(rows, String).then(raise)
      : rejection(mapSettled(rows, String)).then((error) => errors.push(error)),
  );
  expect(errors).toMatchObject([USED_UP]);
});
