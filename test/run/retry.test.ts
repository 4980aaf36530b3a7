import {
  addToContext,
  Builder,
  deserializeError,
  forEach,
  formatError,
  Group,
  map,
  mapSettled,
  serializeError,
  summarizeError,
  withGroup,
} from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { script } from '../support/child.js';
import {
  coded,
  fakeTimers,
  gate,
  idle,
  lines,
  never,
  raise,
  range,
  rejection,
  uncollected,
  untilAborted,
} from '../support/control.js';
import { serve } from '../support/net.js';

const [a, b] = ['a', 'b'].map((message) => new Error(message));
const refusal = (value) =>
  Object.assign(new Error('429'), { response: { headers: new Headers({ 'retry-after': value }) } });

/** Runs a batch of one item under fake timers, and gives it with the time of each call. */
async function timed(fn, options) {
  fakeTimers();
  const [start, times] = [Date.now(), []];
  const running = mapSettled([0], (_, task) => fn(times.push(Date.now() - start), task), options);
  await vi.runAllTimersAsync();
  return { ...(await running), times };
}

test('a call that hangs once, reports and throws once, and then works', async () => {
  let requests = 0;
  const origin = await serve(
    (_, response) => ++requests > 1 && response.writeHead(requests === 2 ? 503 : 200).end('ok'),
  );
  await fetch('data:,warm');
  async function call(url, { signal }) {
    const response = await fetch(url, { signal });
    return response.ok ? await response.text() : addToContext('degraded') && raise(a);
  }
  const heard = [];
  const onRetry = ({ attempt, error, reported }) => heard.push([attempt, error.message, lines(reported)]);
  const options = { retry: { attempts: 3, delay: 1, onRetry }, taskTimeout: 1000, failFast: true, onError: raise };
  expect([await map([origin], call, options), heard]).toEqual([
    ['ok'],
    [
      [1, 'timed out after 1000 ms', []],
      [2, 'a', ['0: degraded']],
    ],
  ]);
});

describe('the wait', () => {
  test.each([
    [{}, 0, [0, 100, 300, 700]],
    [{}, 1, [0, 200, 600, 1400]],
    [{ delay: 1000, maxDelay: 1500 }, 1, [0, 1000, 2500, 4000]],
    [{ delay: (error, attempt) => (error === a ? 70_000 * attempt : 0) }, 0, [0, 70_000, 210_000, 420_000]],
  ])('with %o and a random number of %i, calls come at %j', async (retry, random, expected) => {
    const spy = vi.spyOn(Math, 'random').mockReturnValue(random);
    const { times } = await timed(() => raise(a), { retry: { attempts: 4, ...retry } }).finally(() =>
      spy.mockRestore(),
    );
    expect(times).toEqual(expected);
  });

  test.each([
    ['seconds', () => refusal('3'), [0, 3000]],
    ['a date', () => refusal(new Date(Date.now() + 5000).toUTCString()), [0, expect.closeTo(4500, -3.01)]],
    ['a date in the past', () => refusal('Sun Nov  6 08:49:37 1994'), [0, 10]],
    ['nonsense', () => refusal('-1'), [0, 10]],
    ['more than maxDelay', () => refusal('61'), [0]],
    ['a Response as cause', () => new Error('x', { cause: new Response('', refusal('2').response) }), [0, 2000]],
    ['a cause of a cause', () => new Error('x', { cause: new Error('y', { cause: refusal('2') }) }), [0, 2000]],
  ])('with a Retry-After of %s', async (_, make, times) => {
    expect((await timed(() => raise(make()), { retry: { attempts: 2, delay: () => 10 } })).times).toEqual(times);
  });

  test("the last attempt's Retry-After holds the others back, and not the end", async () => {
    fakeTimers();
    const fn = vi.fn(() => raise(refusal('5')));
    const running = mapSettled(range(2), fn, { retry: { attempts: 1 }, concurrency: 1 });
    await vi.advanceTimersByTimeAsync(4999);
    expect(fn).toHaveBeenCalledOnce();
    await vi.advanceTimersByTimeAsync(1);
    expect([(await running).error.errors.length, vi.getTimerCount()]).toEqual([2, 0]);
  });

  test('a task that has passed the throttle still waits for a pause that began meanwhile', async () => {
    fakeTimers();
    const [turn, first, calls] = [gate(), gate(), []];
    const throttle = ({ index }) => index === 1 && turn;
    const fn = (n) => calls.push(n) === 1 && first;
    const running = map(range(2), fn, { throttle, retry: { attempts: 2 } });
    await idle();
    first.fail(refusal('1'));
    await idle().then(turn.open);
    await vi.advanceTimersByTimeAsync(999);
    expect(calls).toEqual([0]);
    await vi.advanceTimersByTimeAsync(1);
    expect([await running, calls.length]).toEqual([[false, false], 3]);
  });
});

test('a server that is down gets a few dozen calls for each back-off, and the source is not read ahead', async () => {
  fakeTimers();
  const [source, controller, fn] = [Array(100_000).keys(), new AbortController(), vi.fn(() => raise(a))];
  const options = { concurrency: 4, retry: { attempts: 3, delay: () => 1000 }, signal: controller.signal };
  const running = rejection(forEach(source, fn, options));
  await idle();
  await vi.advanceTimersByTimeAsync(1999);
  await idle();
  controller.abort();
  await running;
  expect([fn.mock.calls.length, source.next().value]).toEqual([70, 35]);
});

test('a retry goes before new items, and passes the throttle', async () => {
  fakeTimers();
  const [asked, slow] = [[], gate()];
  const fn = (n) => (asked.length === 1 ? raise(a) : n === 'y' && slow);
  const throttle = (_, item) => asked.push(item);
  const running = forEach('xyz', fn, { concurrency: 1, throttle, retry: { attempts: 2 } });
  await vi.advanceTimersByTimeAsync(200);
  slow.open();
  await running;
  expect(asked.join('')).toBe('xyxz');
});

test.each([
  ['a report alone', () => addToContext(a), {}],
  ['an ignored error', () => raise(a), { ignore: a }],
  ['an error that when refuses', () => raise(new AggregateError([a, b])), { retry: { attempts: 3, when: a } }],
  ['an echo', (_, task) => untilAborted(task), { timeout: 10 }],
  ['a failure after the cancel', (_, task) => untilAborted(task).catch(() => raise(a)), { timeout: 10 }],
])('%s is not retried', async (_, fn, options) => {
  expect((await timed(fn, { retry: { attempts: 3 }, ...options })).times).toEqual([0]);
});

test('a body and a cleanup are not retried', async () => {
  const fail = vi.fn(() => raise(a));
  await rejection(withGroup((group) => (group.defer(fail), fail()), { retry: { attempts: 3 } }));
  expect(fail).toHaveBeenCalledTimes(2);
});

test('what an abandoned attempt throws later fails nothing, and is not lost', async () => {
  const [lost, late, outer] = [uncollected(), gate(), new Builder()];
  const fn = (call) =>
    call === 1
      ? late
      : idle()
          .then(() => late.fail(a))
          .then(idle);
  const options = { retry: { attempts: 2, delay: 0 }, taskTimeout: 200, grace: 0 };
  let calls = 0;
  await outer.run(() => forEach([0], () => fn(++calls), options));
  expect([lost, outer.size]).toEqual([[expect.objectContaining({ code: 'MERROR_ABANDONED' }), a], 0]);
});

test('a cancel records what a running attempt has reported, and a retry counts as queued', async () => {
  const group = new Group({ retry: { attempts: 2, delay: 1e6 }, onError: ({ error }) => heard.push(error.message) });
  const heard = [];
  group.go(() => addToContext(a) && never());
  group.go(() => raise(b));
  await idle();
  expect([heard, group.stats]).toMatchObject([[], { queued: 1, running: 1, failed: 0 }]);
  group.cancel();
  expect([heard, group.stats]).toMatchObject([['a', 'b'], { queued: 0, failed: 1 }]);
});

test('held reports keep to maxErrors', async () => {
  const { error } = await timed(() => range(5).map(addToContext), { retry: { attempts: 2 }, maxErrors: 1 });
  expect([lines(error), error.dropped]).toEqual([['0: non-error value: 0'], 4]);
});

test.each([
  ['when', { when: () => raise(b) }, 'b'],
  ['delay', { delay: () => raise(b) }, 'b'],
  ['delay', { delay: () => {} }, expect.stringContaining('must be a number')],
  ['onRetry', { onRetry: () => raise(b) }, 'b'],
  ['onRetry', { onRetry: async () => raise(b) }, 'b'],
])('a %s that fails loses no failure', async (name, retry, message) => {
  const { error } = await timed((call) => call === 1 && raise(a), { retry: { attempts: 3, ...retry } });
  expect(error.entries.map(({ path, error: each }) => [path[0], each.message])).toEqual([
    [0, 'a'],
    [`${name} callback`, message],
  ]);
});

test('the tree, the summary and the wire tell of the attempts', async () => {
  const { error } = await timed(() => raise(coded('busy', 'E')), { retry: { attempts: 3 } });
  for (const each of [error, deserializeError(JSON.parse(JSON.stringify(serializeError(error))))]) {
    expect(formatError(each)).toBe('MultiError: 1 error\n└─ 0: Error [E]: busy (after 3 attempts)');
    expect(summarizeError(each).kinds).toMatchObject([{ attempts: 3, note: 'after 3 attempts' }]);
  }
});

describe('in a process', () => {
  const BATCH = `m.map([1], () => (console.log('called'), Promise.reject(new Error('HTTP 503'))), { retry: { attempts: 3, delay: () => 30_000 } })`;

  test('Ctrl-C ends a back-off at once, and the error has what was waiting', async () => {
    const { child, printed, exit } = script(`await m.runMain(() => ${BATCH}, { cascade: true });`);
    await printed('called');
    child.kill('SIGINT');
    expect(await exit).toMatchObject({
      code: 130,
      stdout: 'called\n',
      stderr: 'MultiError: 1 error\n└─ 0: Error: HTTP 503 (retry cancelled)\n',
    });
  });

  test('an exit during a back-off does not take the failure with it', async () => {
    expect((await script(`${BATCH}; setImmediate(process.exit);`).exit).stderr).toContain(
      'took this error: 0: HTTP 503',
    );
  });

  test('an exit during a back-off does not print a failure that onRetry has had', async () => {
    const batch = BATCH.replace('attempts: 3', 'attempts: 3, onRetry: () => setImmediate(() => process.exit())');
    expect(await script(batch).exit).toMatchObject({ stdout: 'called\n', stderr: '' });
  });
});

test.each([
  [{ retry: 3 }, 'retry must be an object such as { attempts: 3 }, but got 3'],
  [{ retry: {} }, 'retry.attempts must be a whole number from 1 up'],
  [{ retry: { attempts: 0 } }, 'retry.attempts must be'],
  [{ retry: { attempts: 2, delay: -1 } }, 'retry.delay must be'],
  [{ retry: { attempts: 2, when: 'ENOENT' } }, 'retry.when must be'],
  [{ perKey: { concurrency: 2 } }, 'perKey.key must be a function'],
  [{ perKey: { key: String, interval: -1 } }, 'perKey.interval must be'],
  [{ perKey: { key: String, limitsFor: {} } }, 'perKey.limitsFor must be a function'],
  [{ perKey: String }, 'perKey must be an object such as'],
  [{ perKey: { key: String, concurrency: 0 } }, 'perKey.concurrency must be'],
])('%o is refused before any task starts', async (options, message) => {
  const fn = vi.fn();
  expect([await rejection(map([1], fn, options)), fn.mock.calls]).toMatchObject([
    { code: 'MERROR_INVALID_ARGUMENT', message: expect.stringContaining(message) },
    [],
  ]);
});
