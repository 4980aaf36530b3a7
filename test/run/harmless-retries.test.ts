import { Readable } from 'node:stream';
import { UnrecoverableError } from 'bullmq';
import {
  addToContext,
  everyError,
  forEach,
  formatError,
  Group,
  hasError,
  map,
  mapSettled,
  mapStream,
  splitErrors,
  summarizeError,
  wrapError,
} from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { TaskAttempt } from '../../src/run/attempt.js';
import { collecting, script } from '../support/child.js';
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
  sleep,
  uncollected,
  untilAborted,
} from '../support/control.js';
import { serve } from '../support/net.js';

const [a, b] = ['a', 'b'].map((message) => new Error(message));
const retry = { attempts: 3, delay: () => 100 };

/** Runs one item under fake timers. `fn` gets the number of the call. */
async function run(fn, options) {
  fakeTimers();
  let calls = 0;
  const running = mapSettled([0], (_, task) => fn(++calls, task), { retry, ...options });
  await vi.runAllTimersAsync();
  const { results, error, remaining } = await running;
  return { result: results[0], error, remaining, calls };
}

describe('a test that excludes', () => {
  const fatal = Object.assign(new Error('fatal', { cause: a }), { fatal: true });
  const isHarmless = (error) => !error.fatal;

  test('sends a real 400 once', async () => {
    const handler = vi.fn((_, response) => response.writeHead(400).end());
    async function post(url) {
      const response = await fetch(url);
      throw Object.assign(new Error('HTTP 400', { cause: response }), { status: response.status });
    }
    await mapSettled([await serve(handler)], post, { retry: { attempts: 3, when: (error) => error.status !== 400 } });
    expect(handler).toHaveBeenCalledOnce();
  });

  test.each([
    ['a cause', fatal],
    ['the members of a cause', Object.assign(new Error('x', { cause: new AggregateError([a, b]) }), { fatal: true })],
    ['a cause that is also a member', new AggregateError([fatal, a])],
    ['a member that is also a cause', new AggregateError([a, fatal])],
  ])('is not overruled by %s', (_, error) => {
    expect([everyError(error, isHarmless), everyError(error, [{ code: 'X' }, isHarmless])]).toEqual([false, false]);
    expect(splitErrors(error, isHarmless)[1]).toBeDefined();
  });

  test('nor as echo', async () => {
    const fn = (_, task) => untilAborted(task).catch(() => raise(fatal));
    expect(lines((await run(fn, { timeout: 5, echo: isHarmless })).error)).toContain('0: fatal');
  });

  test('leaves hasError, members, and a test that includes as they are', () => {
    const reset = new Error('fetch failed', { cause: coded('reset', 'ECONNRESET') });
    expect([
      hasError(fatal, isHarmless),
      everyError(new AggregateError([a, b]), isHarmless),
      everyError(reset, [isHarmless.bind(null, fatal), (error) => error.code === 'ECONNRESET']),
    ]).toEqual([true, true, true]);
  });

  test('is found out by one question, asked only when it matters, whose throw is a no', async () => {
    const isReset = vi.fn((error) => error.code.endsWith('RESET'));
    const reset = () => Object.assign(coded('outer', 'E'), { cause: coded('reset', 'ECONNRESET') });
    expect([everyError(coded('x', 'RESET'), isReset), isReset.mock.calls.length]).toEqual([true, 1]);
    for (const _ of range(2)) await forEach(range(3), () => raise(reset()), { ignore: isReset });
    expect(isReset.mock.calls.filter(([error]) => !error.code)).toHaveLength(1);
  });
});

describe('work that ends after its timeout', () => {
  const send = () => sleep(80).then(() => 'sent');

  test.each([
    ['no attempt is left', { attempts: 1 }],
    ['when refuses timeouts', { attempts: 3, when: a }],
  ])('times out where %s', async (_, rules) => {
    const { error, calls } = await run(send, { retry: rules, taskTimeout: 50 });
    expect([lines(error), calls]).toEqual([['0: timed out after 50 ms'], 1]);
  });

  test('is taken although a run inside it went on, and onRetry hears of nothing', async () => {
    const onRetry = vi.fn();
    const { result, calls } = await run(() => map([0], send), { retry: { ...retry, onRetry }, taskTimeout: 50 });
    expect([result.value, calls, onRetry.mock.calls]).toEqual([['sent'], 1, []]);
  });

  test('is taken although a run inside it was cleaning up', async () => {
    const fn = () => {
      const group = new Group();
      group.defer(send);
      return group.wait();
    };
    expect(await run(fn, { taskTimeout: 50, cascade: true })).toMatchObject({ error: undefined, calls: 1 });
  });

  test('is taken in place of a third attempt, if it ends during the second', async () => {
    const told = uncollected();
    const fn = (call) => (call === 1 ? sleep(160).then(() => 'sent') : sleep(20).then(() => raise(a)));
    const { result, calls } = await run(fn, { taskTimeout: 50, grace: 1 });
    expect([result.value, calls, told.length]).toEqual(['sent', 2, 1]);
  });

  test('is taken while its retry waits for the throttle', async () => {
    let asked = 0;
    const { result, calls } = await run(() => sleep(200).then(() => 'sent'), {
      taskTimeout: 50,
      grace: 1,
      throttle: () => asked++ > 0 && sleep(100),
    });
    expect([result.value, calls, asked]).toEqual(['sent', 1, 2]);
  });
});

describe('two writes to one key, of which the first is abandoned', () => {
  async function write(firstMs, failFast) {
    fakeTimers();
    const [told, landed] = [uncollected(), []];
    let calls = 0;
    const fn = (value, { signal }) => sleep(++calls === 1 ? firstMs : 5).then(() => signal && landed.push(value));
    const options = { perKey: { key: () => 'row', failFast }, taskTimeout: 50, grace: 0, retry, itemLabel: String };
    const running = mapSettled(['v1', 'v2'], fn, options);
    for (const _ of range(40)) await vi.advanceTimersByTimeAsync(10).then(idle);
    const { error, remaining } = await running;
    return [landed, lines(error), remaining, told.map(({ message }) => message)];
  }

  test('the key fails under failFast', async () => {
    expect(await write(300, true)).toEqual([['v1'], ['v1: timed out after 50 ms'], ['v1', 'v2'], []]);
  });

  test('it is named otherwise', async () => {
    expect(await write(300, false)).toEqual([['v1', 'v2', 'v1'], [], [], [expect.stringMatching(/^abandoned v1: /)]]);
  });

  test.each([true, false])('one that is over before its retry is due harms nothing', async (failFast) => {
    expect(await write(90, failFast)).toEqual([['v1', 'v1', 'v2'], [], [], []]);
  });

  test("a group's task that has no key is retried under failFast", async () => {
    const [told, fn] = [uncollected(), vi.fn().mockImplementationOnce(never)];
    const group = new Group({ perKey: { failFast: true }, taskTimeout: 1, grace: 0, retry: { attempts: 2, delay: 1 } });
    group.go(fn);
    expect([await group.settle(), fn.mock.calls.length, told.length]).toEqual([undefined, 2, 1]);
  });
});

describe('earlier', () => {
  const order = (call) => raise(new Error(call === 1 ? 'the ledger is down' : '409 already exists'));
  const earlierOf = ({ error }) => error.entries.map(({ earlier }) => earlier?.map(({ message }) => message));

  test('is in the tree, the summary and onError, and matchers do not enter it', async () => {
    const onError = vi.fn();
    const { error } = await run(order, { onError });
    expect(formatError(error).split('\n').slice(1)).toEqual([
      '└─ 0: Error: 409 already exists (after 3 attempts)',
      '   └─ earlier: Error: the ledger is down',
    ]);
    expect(summarizeError(error).kinds[0].earlier).toEqual(['Error: the ledger is down']);
    expect([onError.mock.calls, Object.isFrozen(error.entries[0].earlier)]).toEqual([[[error.entries[0]]], true]);
    expect(hasError(error, ({ message }) => message === 'the ledger is down')).toBe(false);
  });

  test.each([
    ['zzz', undefined],
    ['zyxyxwvz', ['y', 'x', 'w']],
    ['wxyvz', ['w', 'x', 'y']],
  ])('has the first three that differ: %s', async (messages, expected) => {
    const outcome = await run((call) => raise(new Error(messages[call - 1])), { retry: { attempts: messages.length } });
    expect(earlierOf(outcome)).toEqual([expected]);
  });

  test('tells errors apart by name and by code too', async () => {
    const errors = [new TypeError('x'), coded('x', 'E'), new Error('x')];
    expect((await run((call) => raise(errors[call - 1]))).error.entries[0].earlier).toEqual(errors.slice(0, 2));
  });

  test('has a timeout and what was thrown after it, and is not on a report', async () => {
    const fn = (call) => (call === 1 ? sleep(80).then(() => raise(a)) : addToContext('note') && raise(b));
    expect(earlierOf(await run(fn, { taskTimeout: 50 }))).toEqual([undefined, ['timed out after 50 ms', 'a']]);
  });

  test('is absent if the task returns in the end', async () => {
    expect(earlierOf(await run((call) => (call < 3 ? raise(a) : addToContext(b))))).toEqual([undefined]);
  });

  test('keeps errors apart in the tree that are otherwise alike', async () => {
    const calls = [0, 0];
    const fn = (n) => raise(calls[n]++ === 0 && n === 1 ? a : b);
    const { error } = await mapSettled(range(2), fn, { retry: { attempts: 2, delay: 0 } });
    expect(formatError(error)).toContain('1: Error: b (after 2 attempts)\n   └─ earlier: Error: a');
  });

  test('is in the warning for a group that nobody waits for, and does not keep that group alive', async () => {
    const { stdout, stderr } = await collecting(`
      process.on('warning', () => console.log('surfaced'));
      (() => {
        let calls = 0;
        const group = new m.Group({ retry: { attempts: 2, delay: 0 } });
        group.go(() => Promise.reject(calls++ ? new Error('409') : Object.assign(new Error('ledger'), { group })));
      })();
      for (const _ of 'abcd') await collect();
      console.log('exiting');`);
    expect([stdout, stderr]).toEqual(['surfaced\nexiting\n', expect.stringContaining('earlier: Error: ledger')]);
  });
});

describe('a cancel during a later attempt', () => {
  const cancelled = (second, options = {}) =>
    run((call, task) => (call === 1 ? raise(a) : second(task)), { timeout: 150, ...options });

  test('records nothing for a task that succeeds all the same', async () => {
    const { error, remaining } = await cancelled(() => sleep(100));
    expect([error.errors.length, remaining]).toEqual([1, []]);
  });

  test('leaves the failure in earlier, if that attempt fails by itself', async () => {
    const { error } = await cancelled((task) => untilAborted(task).catch(() => raise(b)));
    expect(error.entries).toMatchObject([{ error: b, earlier: [a] }, { error: { name: 'TimeoutError' } }]);
  });

  test('records it beside an abandonment', async () => {
    const { error } = await cancelled(never, { grace: 5 });
    expect(lines(error)).toEqual([
      expect.stringContaining('0: abandoned'),
      '0: a',
      expect.stringContaining('timed out'),
    ]);
  });

  test('by Ctrl-C prints the failure', async () => {
    const { child, printed, exit } = script(`
      import { setTimeout as sleep } from 'node:timers/promises';
      let calls = 0;
      async function call(_, { signal }) {
        if (++calls < 4) throw new Error('HTTP 503');
        console.log('fourth');
        await sleep(60_000, 0, { signal });
      }
      await m.runMain(() => m.map([1], call, { retry: { attempts: 5, delay: 1 } }), { cascade: true });`);
    await printed('fourth');
    child.kill('SIGINT');
    expect(await exit).toMatchObject({
      code: 130,
      stderr: 'MultiError: 1 error\n└─ 0: Error: HTTP 503 (after 3 attempts, retry cancelled)\n',
    });
  });
});

describe("onRetry's promise", () => {
  test('brings the new token, and holds no slot', async () => {
    const [login, seen] = [gate<string>(), []];
    let token = 'old';
    const call = (n) => (n === 1 ? login.open('new') : seen.push(token) && token === 'old' && raise(a));
    const onRetry = async () => (token = await login.then((value) => sleep(5).then(() => value)));
    await forEach(range(2), call, { concurrency: 1, retry: { attempts: 2, delay: 0, onRetry } });
    expect(seen).toEqual(['old', 'new']);
  });

  test('is not waited for after a cancel', async () => {
    const { error } = await run(() => raise(a), { timeout: 150, retry: { ...retry, onRetry: never } });
    expect([lines(error)[0], vi.getTimerCount()]).toEqual(['0: a', 0]);
  });

  test('that rejects after maxDelay is a fault of its own, and takes no success away', async () => {
    const onRetry = () => sleep(600).then(() => raise(b));
    const outcome = await run((call) => (call === 1 ? raise(a) : sleep(500)), {
      retry: { ...retry, maxDelay: 500, onRetry },
    });
    expect([lines(outcome.error), outcome.remaining]).toEqual([['onRetry callback: b'], []]);
  });
});

class GoneForGood extends UnrecoverableError {}

test.each([
  ['as it is', new UnrecoverableError('no'), undefined, 1],
  ['as a subclass', new GoneForGood('no'), undefined, 1],
  ['wrapped', wrapError(new UnrecoverableError('no'), 'job'), undefined, 1],
  ['beside another error', new AggregateError([a, new UnrecoverableError('no')]), undefined, 1],
  ['which when accepts', new UnrecoverableError('no'), () => true, 3],
])('an UnrecoverableError %s', async (_, error, when, calls) => {
  expect((await run(() => raise(error), { retry: { ...retry, when } })).calls).toBe(calls);
});

test.each([
  [900, 0],
  [2000, 2000],
])('an attempt with %i reports past maxErrors is retried, and onError hears %i', async (reports, heard) => {
  const onError = vi.fn();
  const fn = (call) => call === 1 && range(reports).map(() => addToContext(a)) && raise(b);
  const { error, calls } = await run(fn, { maxErrors: 0, onError });
  expect([error, calls, onError.mock.calls.length]).toEqual([undefined, 2, heard]);
});

describe.each([
  ['Readable.from', (stream) => Readable.from(stream)],
  [
    'ReadableStream.from',
    (stream) => ReadableStream.from(stream).pipeThrough(new TransformStream({}, {}, { highWaterMark: 4 })),
  ],
])('an earlier stage has failed behind %s, and the later one is busy', (_, between) => {
  const rows = (failure = idle()) =>
    between(mapStream(range(2), (n) => (n === 1 ? failure.then(() => raise(a)) : 'row')));

  test('and then cancelled', async () => {
    const controller = new AbortController();
    const running = rejection(
      forEach(rows(), (_row, task) => untilAborted(task), { concurrency: 1, signal: controller.signal }),
    );
    await idle().then(idle).then(idle);
    controller.abort(b);
    expect(lines(await running)).toEqual(['1: a', ': b']);
  });

  test('and then left', async () => {
    const stream = mapStream(rows(), (_row, task) => untilAborted(task), { concurrency: 1 });
    void stream.next();
    await idle().then(idle).then(idle);
    expect(lines(await rejection(stream.return()))).toEqual(['1: a']);
  });

  test('and cancelled at any moment of that failure', async () => {
    for (const ticks of range(40)) {
      const [controller, failure] = [new AbortController(), gate()];
      const options = { concurrency: 1, signal: controller.signal };
      const running = rejection(forEach(rows(failure), (_row, task) => untilAborted(task), options));
      await idle();
      failure.open();
      for (const _tick of range(ticks)) await Promise.resolve();
      controller.abort(b);
      expect([ticks, lines(await running)]).toEqual([ticks, ['1: a', ': b']]);
    }
  });
});

test('a web stream that ends while the slots are busy is no failure, and is unlocked', async () => {
  const source = new ReadableStream({ start: (controller) => (controller.enqueue(1), controller.close()) });
  expect([await map(source, (n) => idle().then(() => n), { concurrency: 1 }), source.locked]).toEqual([[1], false]);
});

test('a strict stream whose tasks fail last first looks at each task once', async () => {
  const [size, ends] = [300, []];
  const looks = vi.spyOn(TaskAttempt.prototype, 'isOver', 'get');
  const aborts = vi.spyOn(TaskAttempt.prototype, 'abort');
  const fn = () => ends[ends.push(gate()) - 1];
  const running = rejection(mapStream(range(size), fn, { ordered: 'strict', buffer: size }).next());
  await idle();
  for (const end of ends.toReversed()) end.fail(a);
  const { errors } = await running;
  const steps = looks.mock.calls.length + aborts.mock.calls.length;
  vi.restoreAllMocks();
  expect([errors.length, steps <= 2 * size]).toEqual([size, true]);
});
