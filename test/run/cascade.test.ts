import { addToContext, Builder, currentSignal, forEach, Group, map, mapSettled, Shutdown, withGroup } from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { script } from '../support/child.js';
import { fakeTimers, gate, idle, lines, raise, range, rejection, untilAborted } from '../support/control.js';

const wait = (ms) =>
  new Promise((resolve, reject) => {
    const [signal, timer] = [currentSignal(), setTimeout(resolve, ms)];
    signal.addEventListener('abort', () => (clearTimeout(timer), reject(signal.reason)));
  });

/** Somebody else's function, which is given no signal. */
function library(options = {}) {
  const step = vi.fn(() => wait(50));
  return { step, run: () => map(range(20), step, { concurrency: 1, ...options }) };
}

describe.each([
  ['directly', (run) => run()],
  ['in a builder', (run) => new Builder().run(run)],
  ['three runs deep', (run) => withGroup((group) => group.go(() => forEach(new Set([1]), run)))],
])('a run that is nested %s', (_, nest) => {
  const failAt30 = () => wait(30).then(() => raise('E'));

  test.each([
    ['timeout', { timeout: 30 }, [], ': timed out after 30 ms'],
    ['taskTimeout', { taskTimeout: 30 }, [], '0: timed out after 30 ms'],
    ['failFast', { failFast: true }, [failAt30], '1: E'],
  ])('stops at %s', async (_name, options, others, line) => {
    fakeTimers();
    const { step, run } = library();
    const running = mapSettled([() => nest(run), ...others], (fn) => fn(), { ...options, cascade: true });
    await vi.advanceTimersByTimeAsync(30);
    expect([lines((await running).error), step.mock.calls.length]).toEqual([[line], 1]);
  });

  test.each([
    ['with no cascade above', {}, {}],
    ['with no cascade above but its own', {}, { cascade: true }],
    ['with cascade: false', { cascade: true }, { cascade: false }],
  ])('runs to its end %s', async (_name, outer, inner) => {
    fakeTimers();
    const { step, run } = library(inner);
    const running = rejection(map([1], () => nest(run), { timeout: 30, ...outer }));
    await vi.runAllTimersAsync();
    expect([(await running).errors.length, step.mock.calls.length]).toEqual([1, 20]);
  });
});

test.each([
  ['a run with cascade: false', (run) => map([1], run, { cascade: false })],
  ['a cleanup', (run) => withGroup((group) => group.defer(run))],
  ['a task of a cleanup', (run) => withGroup((group) => group.defer(() => map([1], run, { timeout: 10 })))],
  ['a stop', (run) => new Shutdown().add('service', run).close()],
])('%s shields all inside it', async (_, shield) => {
  fakeTimers();
  const { step, run } = library();
  const running = rejection(map([1], () => shield(run), { timeout: 30, cascade: true }));
  await vi.runAllTimersAsync();
  await running;
  expect(step).toHaveBeenCalledTimes(20);
});

test('a run that is made after the abort starts nothing, and an idle group hears of it', async () => {
  const [group, fn, seen] = [new Group({ cascade: true }), vi.fn(), []];
  group.go(async (task) => {
    const idler = new Group();
    idler.go(() => {});
    const reason = await rejection(untilAborted(task));
    await idle();
    seen.push(idler.signal.reason === reason, (await rejection(map([1], fn))) === reason);
  });
  await idle();
  group.cancel();
  expect([await group.settle(), seen, fn.mock.calls]).toEqual([undefined, [true, true], []]);
});

test('a group that a task only waits for is left alone', async () => {
  const [other, group, done] = [new Group(), new Group({ cascade: true }), gate()];
  other.go(() => done);
  group.go(() => other.wait());
  group.cancel();
  expect(other.signal.aborted).toBe(false);
  done.open();
  await group.wait();
});

test('a real failure on the way down is kept', async () => {
  const group = new Group({ cascade: true });
  group.go(() => map([1, 2], (n, task) => untilAborted(task).finally(() => n === 2 && addToContext('E'))));
  group.cancel();
  expect(lines(await group.settle())).toEqual(['1: E']);
});

test('a cascade reaches any depth', async () => {
  const [group, bottom] = [new Group({ cascade: true }), gate()];
  const descend = async (left, task) =>
    left === 0 ? (bottom.open(), untilAborted(task)) : map([await Promise.resolve(left - 1)], descend);
  group.go((task) => descend(5000, task));
  await bottom;
  group.cancel();
  expect(await group.settle()).toBeUndefined();
});

test('Ctrl-C under runMain reaches nested work', async () => {
  const { child, printed, exit } = script(`
    import { setTimeout as sleep } from 'node:timers/promises';
    const step = (n, { signal }) => (console.log(n), sleep(1e6, 0, { signal }));
    await m.runMain(() => m.map([1, 2], step, { concurrency: 1 }), { cascade: true });`);
  await printed('1');
  child.kill('SIGINT');
  expect(await exit).toMatchObject({ code: 130, stdout: '1\n', stderr: '' });
});

describe('what a task that timed out has left behind', () => {
  async function tickAfter(task, grace) {
    const later = gate();
    let outcome;
    const start = (_, handle) => {
      outcome = later.then(() => map([1], (n) => n)).catch((error) => error.name);
      return task(handle);
    };
    await mapSettled([1], start, { cascade: true, taskTimeout: 1, grace });
    await idle().then(idle);
    later.open();
    return await outcome;
  }

  test.each([
    ['runs once the task has ended', untilAborted, undefined, [1]],
    ['is cancelled while the task is abandoned', () => new Promise(() => {}), 0, 'TimeoutError'],
    ['runs once an abandoned task has ended', (task) => untilAborted(task).catch(idle), 0, [1]],
  ])('%s', async (_, task, grace, outcome) => {
    expect(await tickAfter(task, grace)).toEqual(outcome);
  });
});

test('a group follows the task that made it, and not one that only waits for it', async () => {
  const [made, work, stop] = [gate(), gate(), new AbortController()];
  const options = { cascade: true };
  void map([0], () => (made.open(new Group()), work), options);
  const group = await made;
  group.go(() => work);
  const waiting = mapSettled([0], () => group.wait(), { ...options, signal: stop.signal });
  stop.abort();
  expect(group.signal.aborted).toBe(false);
  work.open();
  await waiting;
});
