// Work is counted, and not timed: here, the steps of all searches through arrays.
import { addToContext, mapSettled } from 'merror';
import { expect, test, vi } from 'vitest';
import { fakeTimers, idle, raise, range, untilAborted } from '../support/control.js';

const SEARCHES = ['find', 'findIndex', 'findLast', 'findLastIndex', 'filter', 'some'];

async function countSteps(work) {
  let steps = 0;
  const originals = SEARCHES.map((name) => Array.prototype[name]);
  for (const [at, name] of SEARCHES.entries()) {
    Array.prototype[name] = function (isWanted) {
      return originals[at].call(this, (...args) => (steps++, isWanted(...args)));
    };
  }
  try {
    await work();
  } finally {
    for (const [at, name] of SEARCHES.entries()) Array.prototype[name] = originals[at];
  }
  return steps;
}

test.each([
  ['wait for a retry until the run is aborted', raise, { retry: { attempts: 2, delay: () => 1000 } }],
  ['time out', (_, task) => untilAborted(task), { retry: { attempts: 2, when: { code: 'NEVER' } }, taskTimeout: 10 }],
  ['throw in their last attempt', raise, { retry: { attempts: 2, delay: () => 10 } }],
])('the work is linear in the number of tasks that report and then %s', async (_, end, options) => {
  fakeTimers();
  function fn(row, task) {
    const error = new Error(`row ${row}`);
    addToContext(error);
    return end(error, task);
  }
  async function run(tasks) {
    const controller = new AbortController();
    const running = mapSettled(range(tasks), fn, { ...options, signal: controller.signal });
    for (const _step of range(5)) await idle().then(() => vi.advanceTimersByTimeAsync(10));
    controller.abort();
    expect((await running).error.errors.length).toBeGreaterThanOrEqual(tasks);
  }
  const few = await countSteps(() => run(200));
  const many = await countSteps(() => run(800));
  expect(many / few).toBeLessThan(5);
});
