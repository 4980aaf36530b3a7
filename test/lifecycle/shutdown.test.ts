import { addToContext, Builder, currentSignal, Group, MultiError, Shutdown } from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { fakeTimers, gate, idle, lines, never, raise, rejection, thrownBy, untilAborted } from '../support/control.js';

const [a, b] = ['a', 'b'].map((message) => new Error(message));

test('if one stop throws and another rejects, all stops run, and both are named', async () => {
  const second = vi.fn();
  const shutdown = new Shutdown({ label: 'stop' })
    .add('first', () => raise(a))
    .add('second', second)
    .add('third', () => Promise.reject(b));
  const error = await rejection(shutdown.close());
  expect([error instanceof MultiError, Object.isFrozen(error), error.message]).toEqual([
    true,
    false,
    'stop: 2 errors: first: a; third: b',
  ]);
  expect(second).toHaveBeenCalledOnce();
});

test('if a stop never settles, close ends at the deadline, and its database was closed in time', async () => {
  fakeTimers();
  const database = vi.fn(({ signal }) => new Promise((resolve) => setTimeout(() => resolve(signal.aborted), 1999)));
  let signal;
  const shutdown = new Shutdown()
    .add('database', database)
    .add('broken', () => raise(a))
    .add('stuck', (task) => (signal = task.signal) && never(), { uses: ['database'] });
  const closing = rejection(shutdown.close());
  await vi.advanceTimersByTimeAsync(7999);
  expect(database).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(2000);
  expect(database).toHaveResolvedWith(false);
  expect(await Promise.race([closing, idle()])).toBeUndefined();
  await vi.advanceTimersByTimeAsync(1);
  expect(lines(await closing)).toEqual(['broken: a', 'stuck: timed out after 10000 ms']);
  expect([signal.reason.name, vi.getTimerCount()]).toEqual(['TimeoutError', 0]);
});

test('in the reserve, users are still called before what they use', async () => {
  const called = [];
  const shutdown = new Shutdown({ timeout: 1 })
    .add('database', () => called.push('database'))
    .add('cache', () => called.push('cache'), { uses: ['database'] })
    .add('stuck', never, { uses: ['cache'] });
  await rejection(shutdown.close());
  expect(called).toEqual(['cache', 'database']);
});

test("a service's own timeout frees what it uses", async () => {
  const database = vi.fn();
  const shutdown = new Shutdown({ timeout: Infinity })
    .add('database', database)
    .add('slow', untilAborted, { uses: ['database'], timeout: 1 });
  expect(lines(await rejection(shutdown.close()))).toEqual(['slow: timed out after 1 ms']);
  expect(database).toHaveBeenCalledOnce();
});

test.each([{ timeout: 1, reserve: 0 }, { timeout: 0 }])(
  'with %o every stop is still called, with a live signal',
  async (options) => {
    const database = vi.fn(({ signal }) => signal.aborted);
    const error = await rejection(
      new Shutdown(options)
        .add('database', database)
        .add('stuck', never, { uses: ['database'] })
        .close(),
    );
    expect([...error.byLabel().keys()]).toEqual(['stuck']);
    expect(database.mock.results).toEqual([{ type: 'return', value: false }]);
  },
);

test('a diamond keeps its order, and does not wait for a slow service beside it', async () => {
  const gates = { slow: gate(), db: gate(), left: gate(), right: gate(), top: gate() };
  const uses = { left: ['db'], right: ['db', 'db'], top: ['left', 'right'] };
  const started = [];
  const shutdown = new Shutdown();
  for (const [name, done] of Object.entries(gates))
    shutdown.add(name, () => started.push(name) && done, { uses: uses[name] });
  const closing = rejection(shutdown.close());
  const startedAfter = (step) =>
    Promise.resolve(step)
      .then(idle)
      .then(() => started.splice(0));
  expect(await startedAfter(undefined)).toEqual(['slow', 'top']);
  expect(await startedAfter(gates.top.open())).toEqual(['left', 'right']);
  expect(await startedAfter(gates.left.fail(a))).toEqual([]);
  expect(await startedAfter(gates.right.open())).toEqual(['db']);
  gates.db.open();
  gates.slow.open();
  expect(lines(await closing)).toEqual(['left: a']);
});

test('close twice, from its own signal, and from a cancelled task: each stop runs once, with a live signal', async () => {
  const stop = vi.fn(({ signal }) => [signal.aborted, currentSignal().aborted]);
  const shutdown = new Shutdown().add('service', stop);
  shutdown.signal.addEventListener('abort', () => void shutdown.close());
  const group = new Group();
  group.go((task) => untilAborted(task).catch(() => Promise.all([shutdown.close(), shutdown.close()])));
  expect(shutdown.signal.aborted).toBe(false);
  group.cancel();
  await group.wait();
  await shutdown.close();
  expect([shutdown.signal.aborted, stop.mock.results]).toEqual([true, [{ type: 'return', value: [false, false] }]]);
});

test('a stop that calls close is refused only if it waits', async () => {
  const shutdown = new Shutdown().add('calls', () => void shutdown.close()).add('waits', () => shutdown.close());
  const { entries } = await rejection(shutdown.close());
  expect(entries.map(({ path, error }) => [path[0], error.code])).toEqual([['waits', 'MERROR_DEADLOCK']]);
});

test("a report from a stop is recorded under the service's name", async () => {
  const shutdown = new Shutdown().add('cache', () => idle().then(() => addToContext(a, { label: 'flush' })));
  expect(lines(await rejection(shutdown.close()))).toEqual(['cache/flush: a']);
});

test('a shutdown takes disposables, and is one', async () => {
  const [sync, async] = [vi.fn(), vi.fn()];
  {
    await using shutdown = new Shutdown();
    shutdown.add('sync', { [Symbol.dispose]: sync }).add('async', { [Symbol.asyncDispose]: async });
  }
  expect([sync.mock.calls, async.mock.calls]).toEqual([[[]], [[]]]);
});

describe('misuse', () => {
  const stop = () => {};

  test.each([
    [
      (shutdown) => shutdown.add('http', stop, { uses: ['bd'] }),
      "a service that was added earlier, [ 'db' ], but got 'bd'",
    ],
    [(shutdown) => shutdown.add('http', stop, { uses: 'db' }), "uses must be an array of names, but got 'db'"],
    [(shutdown) => shutdown.add('db', stop), "name must be one that no service has already, but got 'db'"],
    [
      (shutdown) => shutdown.add('http', Promise.resolve()),
      'stop must be a function or a disposable object, but got a promise',
    ],
    [(shutdown) => shutdown.listen({ signals: ['SIGKILL'] }), 'signals that can be caught'],
    [() => new Shutdown({ timeout: 10, reserve: 11 }), 'reserve must be at most the timeout, 10, but got 11'],
  ])('%s', (misuse, message) => {
    expect(thrownBy(() => misuse(new Shutdown().add('db', stop)))).toMatchObject({
      code: 'MERROR_INVALID_ARGUMENT',
      message: expect.stringContaining(message),
    });
  });

  test('add throws once closing has begun', () => {
    const shutdown = new Shutdown();
    void shutdown.close();
    expect(thrownBy(() => shutdown.add('late', stop))).toMatchObject({
      code: 'MERROR_GROUP_ENDED',
      message: "Cannot add the service 'late': closing has begun",
    });
  });
});

test('the undo of listen removes every listener', () => {
  const count = () => ['SIGINT', 'SIGTERM', 'uncaughtException'].map((name) => process.listenerCount(name));
  const before = count();
  const undo = new Shutdown().listen();
  expect(count()).toEqual(before.map((n) => n + 1));
  undo();
  expect(count()).toEqual(before);
});

describe('start', () => {
  test('gives the value, and stops nothing', async () => {
    const [shutdown, stop] = [new Shutdown(), vi.fn()];
    expect(await shutdown.start(async () => shutdown.add('db', stop) && 7)).toBe(7);
    expect([shutdown.signal.aborted, stop.mock.calls]).toEqual([false, []]);
  });

  test('that throws stops what was added, and rejects with its own error first', async () => {
    const shutdown = new Shutdown();
    const error = await rejection(
      shutdown.start(() => shutdown.add('db', () => raise(b)) && addToContext('slow') && raise(a)),
    );
    expect(lines(error)).toEqual(['start: a', 'start: slow', 'db: b']);
  });

  test('rejects with an echo or an ignored error as it is', async () => {
    const shutdown = new Shutdown();
    const starting = rejection(shutdown.start(untilAborted));
    await shutdown.close();
    expect(await starting).toBe(shutdown.signal.reason);
    expect(await rejection(new Shutdown({ ignore: a }).start(() => raise(a)))).toBe(a);
  });

  test('that hangs holds the stops only until the reserve, and is named at the deadline', async () => {
    fakeTimers();
    const [shutdown, opened, stopped] = [new Shutdown(), gate(), []];
    const add = (name) => shutdown.add(name, () => stopped.push(name));
    const starting = rejection(shutdown.start(() => add('db') && opened.then(() => add('late')).then(never)));
    const closing = rejection(shutdown.close());
    await vi.advanceTimersByTimeAsync(7999);
    expect(stopped).toEqual([]);
    await vi.advanceTimersByTimeAsync(1);
    opened.open();
    await vi.advanceTimersByTimeAsync(2000);
    expect([stopped, lines(await closing), (await starting).errors[0].code]).toEqual([
      ['db', 'late'],
      ['start: abandoned: still running 10000 ms after closing began'],
      'MERROR_ABANDONED',
    ]);
    expect([thrownBy(() => add('later')).code, (await rejection(shutdown.start(never))).code]).toEqual([
      'MERROR_GROUP_ENDED',
      'MERROR_GROUP_ENDED',
    ]);
  });

  test("what its servers report later goes to the program's context", async () => {
    const [builder, request] = [new Builder(), gate()];
    const shutdown = builder.run(() => new Shutdown());
    await shutdown.start(() => void request.then(() => addToContext(a)));
    request.open();
    await idle();
    expect([lines(builder.build()), await shutdown.close()]).toEqual([[': a'], undefined]);
  });
});
