// What a cancel does to tasks that would have been tried again, in every combination.
import { AsyncLocalStorage } from 'node:async_hooks';
import { addToContext, formatError, map } from 'merror';
import { afterEach, beforeEach, expect, vi } from 'vitest';
import { gate, raise, range, sleep, untilAborted } from '../support/control.js';
import { everywhere, finished, hasKeys, tick } from './matrix.js';

const stop = new Error('stop');
const http = (status, headers?) => Object.assign(new Error(String(status)), { status, headers });
const retry = { attempts: 3, delay: () => 100, when: (error) => error.status === 503 || error.name === 'TimeoutError' };

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Runs one task, which is given the number of its attempt, and aborts the run `ms` after the first call. */
async function abortedAt(it, ms, fn, options = {}) {
  const controller = new AbortController();
  const heard = [];
  let attempt = 0;
  function task(_, handle) {
    if (attempt === 0) setTimeout(() => controller.abort(stop), ms);
    return fn(++attempt, handle);
  }
  const onError = (entry) => heard.push(entry);
  const { error } = await finished(it.run([0], task, { retry, signal: controller.signal, onError, ...options }));
  const marksIn = (entries) =>
    entries.filter((entry) => entry.error !== stop).map((entry) => [entry.error.message, entry.retryCancelled]);
  return { error, marks: marksIn(error.entries), heardMarks: marksIn(heard) };
}

const failAfter = (ms, error) => sleep(ms).then(() => raise(error));
const reportAndThrow = (error) => addToContext(error) && raise(error);

everywhere('a failure whose retry a cancel has prevented has retryCancelled, also for onError', async (it) => {
  const cases = {
    'in its back-off': [50, () => raise(http(503))],
    'in a later attempt': [150, (attempt, task) => (attempt === 1 ? raise(http(503)) : untilAborted(task))],
    'that comes after the cancel': [50, () => failAfter(80, http(503))],
    'that was reported too': [50, () => reportAndThrow(http(503))],
    'of a run inside': [50, () => map([0], () => failAfter(80, http(503)))],
  };
  for (const [name, [ms, fn]] of Object.entries(cases)) {
    const { error, marks, heardMarks } = await abortedAt(it, ms, fn, { cascade: true });
    expect([name, marks, heardMarks]).toEqual([name, [['503', true]], [['503', true]]]);
    expect(formatError(error)).toContain('Error: 503 (retry cancelled)');
  }
});

everywhere('a failure that was final whatever the cancel did has no retryCancelled', async (it) => {
  const cases = {
    'when does not accept it': [50, () => failAfter(80, http(410))],
    'it is the last attempt': [250, (attempt) => failAfter(attempt === 3 ? 80 : 0, http(503))],
    'its Retry-After is over maxDelay': [50, () => failAfter(80, http(503, { 'retry-after': '61' }))],
    'it is only a report': [50, (_, task) => addToContext(http(503)) && untilAborted(task)],
  };
  for (const [name, [ms, fn]] of Object.entries(cases)) {
    const { marks } = await abortedAt(it, ms, fn);
    expect([name, marks]).toEqual([name, [[expect.any(String), undefined]]]);
  }
});

everywhere('retryCancelled is on the failure, and not on the reports beside it', async (it) => {
  const { marks } = await abortedAt(it, 50, () => addToContext(new Error('note')) && raise(http(503)));
  expect(marks).toEqual([
    ['note', undefined],
    ['503', true],
  ]);
});

everywhere('an error that is reported after the cancel, and then thrown, has retryCancelled', async (it) => {
  const { marks } = await abortedAt(it, 50, () => sleep(80).then(() => reportAndThrow(http(503))));
  expect(marks).toEqual([['503', true]]);
});

everywhere('a timeout whose attempt still runs at the cancel has retryCancelled', async (it) => {
  const { marks, heardMarks } = await abortedAt(it, 50, (_, { signal }) => sleep(80).then(() => signal), {
    taskTimeout: 20,
  });
  expect([marks, heardMarks]).toEqual([[['timed out after 20 ms', true]], [['timed out after 20 ms', true]]]);
});

everywhere('a retry that a rejected onRetry has called off was not cancelled', async (it) => {
  const onRetry = () => Promise.reject(new Error('no token'));
  const { error } = await finished(it.run([0], () => raise(http(503)), { retry: { ...retry, onRetry } }));
  expect(error.entries.map((entry) => entry.retryCancelled)).toEqual([undefined, undefined]);
});

everywhere(
  "a cancel marks all of a key's waiting failures, unless the key had failed before",
  async (it) => {
    for (const [second, marks] of [
      [503, [true, true]],
      [410, [undefined, undefined]],
    ]) {
      const controller = new AbortController();
      const bothRun = gate();
      const fn = (n) => (n === 1 && bothRun.open(), bothRun.then(() => raise(http(n === 0 ? 503 : second))));
      const keys = it.byKey(() => 'key', { concurrency: 2, failFast: true });
      const running = it.run(range(2), fn, { retry, signal: controller.signal, ...keys });
      await tick(50);
      controller.abort(stop);
      const failures = (await running).error.entries.filter(({ error }) => error !== stop);
      expect(failures.map((entry) => entry.retryCancelled)).toEqual(marks);
    }
  },
  hasKeys,
);

everywhere(
  "a retry that a strict stream's gap has prevented has retryCancelled",
  async (it) => {
    const fn = (n) => (n === 0 ? failAfter(50, http(410)) : raise(http(503)));
    const { error } = await finished(it.run(range(2), fn, { retry }));
    expect(error.entries.map((entry) => entry.retryCancelled)).toEqual([undefined, true]);
  },
  (it) => it.strict,
);

everywhere('when onError aborts the run, it gets the failures that were waiting, one at a time', async (it) => {
  const storage = new AsyncLocalStorage<number>();
  const controller = new AbortController();
  const log = [];
  function onError({ error }) {
    log.push(`${error.message} in ${storage.getStore()}`);
    if (error.status === 401) controller.abort(stop);
    log.push('returns');
  }
  const fn = (n) => (n < 2 ? storage.run(n, reportAndThrow, http(503)) : failAfter(50, http(401)));
  const { error } = await finished(it.run(range(3), fn, { retry, signal: controller.signal, onError }));
  expect([log, error.errors.length]).toEqual([
    ['401 in undefined', 'returns', '503 in 0', 'returns', '503 in 1', 'returns'],
    4,
  ]);
});
