// What becomes of the reports, failures and late ends of a task's attempts.
import { addToContext, forEach, formatError, Group, mapSettled } from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { script } from '../support/child.js';
import { gate, idle, lines, never, raise, range, sleep, timeOf, uncollected, warnings } from '../support/control.js';

const [a, b] = ['a', 'b'].map((message) => new Error(message));
const retry = { attempts: 3, delay: () => 100 };
const earlierOf = (error) => error.entries.map(({ earlier }) => earlier?.map(({ message }) => message));

/** Runs one item under fake timers. `fn` gets the number of the call. */
async function run(fn, options?) {
  let [calls, outcome] = [0, undefined];
  const ms = await timeOf(async () => {
    outcome = await mapSettled([0], (_, task) => fn(++calls, task), { retry, ...options });
  });
  return { ...outcome.results[0], error: outcome.error, calls, ms };
}

test('a later attempt that reports and returns has succeeded', async () => {
  const { status, error } = await run((call) => (call === 1 ? raise(a) : addToContext(b)));
  expect([status, lines(error)]).toEqual(['fulfilled', ['0: b']]);
});

test.each([
  ['when refuses it', { when: b }],
  ['delay throws', { delay: () => raise(b) }],
  ['onRetry throws', { onRetry: () => raise(b) }],
])('a task has failed at once if %s', async (_, rules) => {
  const onRetry = vi.fn();
  const { status, reason, calls } = await run(() => raise(a), { retry: { ...retry, onRetry, ...rules } });
  expect([status, reason, calls, onRetry.mock.calls]).toEqual(['rejected', a, 1, []]);
});

test('a long Retry-After is not blamed where no attempt was left', async () => {
  const banned = Object.assign(new Error('429'), { headers: { 'retry-after': '3600' } });
  expect(formatError((await run(() => raise(banned), { retry: { attempts: 1 } })).error)).not.toContain('maxDelay');
});

test('first is the failure that waited for its retry, and not the abort', async () => {
  const [stop, failure] = [new AbortController(), new Error('before')];
  const { error } = await run(() => raise(failure), {
    signal: stop.signal,
    retry: { ...retry, onRetry: () => void sleep(50).then(() => stop.abort(b)) },
  });
  expect([error.first, error.errors.length]).toEqual([failure, 2]);
});

test('first is the abort, where a nested run with retry fails after it', async () => {
  const stop = new AbortController();
  const cleanUp = () => forEach([0], () => raise(new Error('after')), { retry: { attempts: 2, when: a } });
  const { error } = await run(
    () =>
      sleep(1)
        .then(() => stop.abort(b))
        .then(cleanUp),
    { signal: stop.signal },
  );
  expect([error.first, error.errors.length]).toEqual([b, 2]);
});

test.each([
  [1000, 0],
  [1001, 1001],
])('of %i reports past maxErrors, onError hears %i early, and in the end each once', async (count, early) => {
  const heard = [];
  const fn = () => range(count).map((n) => addToContext(String(n))) && heard.length;
  const { value, error } = await run(fn, { maxErrors: 0, onError: ({ error }) => heard.push(Number(error.message)) });
  expect([value, heard, error.dropped + error.errors.length]).toEqual([early, range(count), count]);
});

test('what an attempt holds when the process exits is told and counted, and fails runMain', async () => {
  const { code, stderr } = await script(`
    await m.runMain(() => m.forEach([0], () => {
      for (let n = 0; n < 5; n++) m.addToContext('held ' + n);
      process.exit();
    }, { retry: { attempts: 2 }, maxErrors: 1 }));`).exit;
  expect([code, stderr]).toEqual([1, expect.stringMatching(/5 errors.*held 0/)]);
});

describe('after a timeout', () => {
  const timedOut = 'timed out after 50 ms';

  test('an attempt that was waited for is no overlap', async () => {
    const told = uncollected();
    const { status } = await run((call) => call === 1 && sleep(80).then(() => raise(a)), { taskTimeout: 50 });
    expect([status, told]).toEqual(['fulfilled', []]);
  });

  test('an overlap says what it may have done, for a task with no name too', async () => {
    const seen = warnings();
    const group = new Group({ taskTimeout: 1, grace: 0, retry: { attempts: 2, delay: 1 } });
    group.go(vi.fn().mockImplementationOnce(never));
    await group.wait();
    await idle();
    expect(seen.map(({ message }) => message)).toEqual([expect.stringMatching(/^[^/]*?: abandoned a task: .* twice/)]);
  });

  test('a value that cannot be taken is no earlier failure', async () => {
    const fn = (call) => (call === 1 ? sleep(80).then(() => addToContext(a) && 'value') : raise(b));
    expect(earlierOf((await run(fn, { taskTimeout: 50 })).error)).toEqual([[timedOut]]);
  });

  test('what the last attempt throws is an entry, and only its first has the earlier ones', async () => {
    const fn = (call) => (call < 3 ? raise(a) : sleep(80).then(() => raise(b)));
    const { error } = await run(fn, { taskTimeout: 50 });
    expect([lines(error), earlierOf(error)]).toEqual([
      [`0: ${timedOut}`, '0: b'],
      [['a'], undefined],
    ]);
  });

  test('a value that came during the next attempt ends the task with no further wait', async () => {
    uncollected();
    const fn = (call) => (call === 1 ? sleep(160).then(() => 'sent') : sleep(20).then(() => raise(a)));
    expect(await run(fn, { taskTimeout: 50, grace: 1 })).toMatchObject({ value: 'sent', ms: 171 });
  });
});

describe('a failure that was reported before it was thrown', () => {
  const twice = { attempts: 2, delay: 0 };
  const failingOnce = (fn) => vi.fn(fn).mockImplementationOnce(() => raise(a));

  /** One task reports `b` and throws it. Another reports the same before and after that report, and succeeds. */
  function rivals(isRivalRetried) {
    const [before, between, after] = [gate(), gate(), gate()];
    const report = () => addToContext(new Error('b'));
    const rival = async () => {
      report();
      before.open();
      await between;
      report();
      after.open();
    };
    const failing = async () => {
      await before;
      addToContext(b);
      between.open();
      await after.then(idle);
      throw b;
    };
    return [isRivalRetried ? failingOnce(rival) : rival, failingOnce(failing)];
  }

  function inGroup(tasks, labels = []) {
    const group = new Group({ retry: twice });
    for (const [at, fn] of tasks.entries()) group.go(fn, { label: labels[at] });
    return group.settle();
  }

  const inFanOut = (tasks) => forEach(tasks, (fn) => fn(), { retry: twice, itemLabel: () => 'x' }).catch((e) => e);

  test.each([
    ['index', () => inFanOut(rivals(true))],
    ['label', () => inGroup(rivals(true), ['x', 'y'])],
    ['number of attempts', () => inGroup(rivals(false))],
  ])('gets the earlier ones, and not its like with another %s', async (_, settle) => {
    const { entries } = await settle();
    expect([entries.length, entries.filter(({ earlier }) => earlier).map(({ error }) => error === b)]).toEqual([
      3,
      [true],
    ]);
  });

  test('gets the earlier failures, and the reports around it do not', async () => {
    const { error } = await run((call) =>
      call < 3 ? raise(a) : ['x', b, 'y'].map((each) => addToContext(each)) && raise(b),
    );
    expect(earlierOf(error)).toEqual([undefined, ['a'], undefined]);
  });

  test('gets the earlier failures under the path and the index of a run inside an unnamed task', async () => {
    const fn = () => forEach([0], () => raise(b)).catch((error) => addToContext(error) && raise(error));
    expect(earlierOf(await inGroup([failingOnce(fn)]))).toEqual([['a']]);
  });

  test('is not one that was reported and then returned', async () => {
    const { error } = await run((call) => (call < 3 ? raise(a) : addToContext(b) && b));
    expect(earlierOf(error)).toEqual([undefined]);
  });
});
