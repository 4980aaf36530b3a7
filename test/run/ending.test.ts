import { setTimeout as sleep } from 'node:timers/promises';
import { combineErrors, forEach, Group, map, mapSettled, withGroup } from 'merror';
import { describe, expect, test } from 'vitest';
import { script } from '../support/child.js';
import { coded, gate, idle, raise, range, rejection, untilAborted } from '../support/control.js';

const gone = coded('gone', 'ENOENT');
const ignore = { code: 'ENOENT' };

describe('commit or roll back', () => {
  /** Ten inserts, of which three are done when `stop` is called. */
  async function transact(stop, options = {}) {
    const [third, seen] = [gate(), []];
    const body = async (group) => {
      group.defer((error, { cancelled }) => seen.push(error?.errors, cancelled));
      for (const n of range(10)) group.go(() => (n === 2 && third.open(), idle()));
      await third;
      await stop(group);
    };
    const outcome = await withGroup(body, { concurrency: 1, ...options }).catch((error) => error);
    return [outcome, ...seen];
  }

  test('a group in which all is well commits', async () => {
    expect(await transact(() => {})).toEqual([undefined, undefined, false]);
  });

  test('the body throws an ignored error', async () => {
    expect(await transact(() => raise(gone), { ignore })).toEqual([gone, [gone], true]);
  });

  test('the group is cancelled', async () => {
    expect(await transact((group) => group.cancel())).toEqual([undefined, undefined, true]);
  });

  test('the body throws an echo', async () => {
    const [outcome, errors] = await transact((group) => (group.cancel(), untilAborted(group)));
    expect([outcome.name, errors]).toEqual(['AbortError', [outcome]]);
  });

  test('an abort is ignored', async () => {
    const controller = new AbortController();
    const options = { signal: controller.signal, ignore };
    expect(await transact(() => controller.abort(gone), options)).toEqual([undefined, undefined, true]);
  });

  test.each([
    ['in the tasks', `for (let n = 0; n < 10; n++) group.go(n === 3 ? interrupt : () => {})`],
    ['in an earlier cleanup', `group.defer(interrupt)`],
  ])('runMain is interrupted %s', async (_, work) => {
    const { code, stdout, stderr } = await script(`
      const alive = setInterval(() => {}, 1000);
      const interrupt = () => new Promise((resolve) => process.once('SIGINT', resolve).kill(process.pid, 'SIGINT'));
      await m.runMain((group) => {
        group.defer((error) => console.log(error ? 'rollback' : 'commit'));
        ${work};
      }, { concurrency: 1 });
      clearInterval(alive);`).exit;
    expect([code, stdout, stderr]).toEqual([130, 'rollback\n', '']);
  });
});

describe('ignore judges an abort by itself', () => {
  test.each([
    ['the signal is passed', (signal) => forEach(range(100), idle, { signal, ignore, concurrency: 1 })],
    ['a task uses it', (signal) => forEach([1], () => sleep(1e6, 0, { signal }), { ignore })],
  ])('when a sibling fails with the ignored code, and %s', async (_, batch) => {
    let resolved = false;
    const tasks = [({ signal }) => batch(signal).then(() => (resolved = true)), () => idle().then(() => raise(gone))];
    const { error } = await mapSettled(tasks, (fn, task) => fn(task), { failFast: true });
    expect([resolved, error.errors]).toEqual([false, [gone]]);
  });

  test('whatever the reason is', async () => {
    const reason = new Error('stop', { cause: gone });
    expect(await rejection(forEach([1], idle, { signal: AbortSignal.abort(reason), ignore }))).toBe(reason);
  });
});

describe('the message shows what cancelled the run', () => {
  const batch = (options) =>
    map(range(20), (n, task) => (n === 19 ? raise('the cause') : untilAborted(task).catch(() => raise('later'))), {
      failFast: true,
      ...options,
    });

  test('while the entries keep their order', async () => {
    const { message, entries } = await rejection(batch({}));
    expect(message).toMatch(/^20 errors: 0: later; .*8: later; 19: the cause; and 10 more$/);
    expect(entries.map(({ index }) => index)).toEqual(range(20));
  });

  test.each([
    ['from a nested run', () => map([1], () => batch({})), '0/19: the cause'],
    ['if it was dropped', () => batch({ maxErrors: 0 }), '19: the cause'],
    [
      'if it is a timeout',
      () => map(range(20), (n, task) => (n ? raise('E') : untilAborted(task)), { timeout: 1 }),
      'timed out',
    ],
    [
      'if the body threw it',
      () => withGroup((group) => (range(20).map((n) => group.add(n)), raise('the cause'))),
      'the cause',
    ],
  ])('%s', async (_, run, text) => {
    expect((await rejection(run())).message).toContain(text);
  });
});

describe('echoes', () => {
  const abort = new DOMException('heard', 'AbortError');
  async function afterCancel(error, options = {}) {
    const group = new Group(options);
    group.go((task) => untilAborted(task).catch(() => raise(error)));
    group.cancel();
    return (await group.settle())?.errors;
  }

  test.each([
    ['an aggregate that holds a failure too', new AggregateError([abort, gone])],
    ['the cause of which is such an aggregate', new Error('x', { cause: new AggregateError([abort, gone]) })],
    ['a reset that is no abort', coded('socket hang up', 'ECONNRESET')],
    ['an exit code of 1', Object.assign(new Error('failed'), { code: 1 })],
  ])('do not include %s', async (_, error) => {
    expect(await afterCancel(error)).toEqual([error]);
  });

  test('include what echo matches, but only after the abort', async () => {
    expect(await afterCancel(new Error('x', { cause: gone }), { echo: ignore })).toBeUndefined();
    expect((await mapSettled([1], () => raise(gone), { echo: ignore })).error.errors).toEqual([gone]);
  });

  test('an echo test that throws loses nothing', async () => {
    expect(await afterCancel(gone, { echo: () => raise(abort) })).toEqual([gone, abort]);
  });

  test('include a reason that is a MultiError', async () => {
    const controller = new AbortController();
    const running = mapSettled([1, 2], (_, task) => untilAborted(task), { signal: controller.signal });
    controller.abort(combineErrors(gone));
    expect((await running).error.errors).toEqual([gone]);
  });

  test.each([{ echo: {} }, { cascade: 1 }])('%o is refused', (options) => {
    expect(() => new Group(options)).toThrow(`${Object.keys(options)[0]} must be`);
  });
});

test('a task is a plain thing to look at', async () => {
  const look = (_, task) => [Object.keys({ ...task }).toSorted(), Object.freeze(task).signal.aborted, task.index];
  expect(await map([1], look)).toEqual([[['index', 'signal'], false, 0]]);
});
