import { inspect } from 'node:util';
import { addToContext, Builder, forEach, Group, map, mapSettled, Shutdown, withGroup } from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { script } from '../support/child.js';
import { fakeTimers, gate, idle, lines, never, raise, range, rejection, uncollected } from '../support/control.js';

const TIMED_OUT = 'timed out after 50 ms';

describe('giving up on a task', () => {
  const row = (last) => (n) => (n < 3 ? raise(new Error(`bad ${n}`)) : last);

  async function abandon(task) {
    fakeTimers();
    const running = mapSettled(['file'], task, { taskTimeout: 50, grace: 0, itemLabel: (name) => name });
    await vi.advanceTimersByTimeAsync(50);
    return (await running).error;
  }

  describe.each([
    ['a map', (fn) => map(range(4), fn, { label: 'rows' }), 'rows'],
    ['a map in a builder', (fn) => new Builder().run(() => map(range(4), fn, { label: 'rows' })), 'rows'],
    ['a map in a map in a group', (fn) => withGroup(() => map([1], () => map(range(4), fn)), { label: 'g' }), 'g/0'],
    ['a map whose error is reported', (fn) => map(range(4), fn, { label: 'rows' }).catch(addToContext), 'rows'],
  ])('that runs %s', (_, nested, path) => {
    test.each([
      ['returns', (last) => last.open(), []],
      ['fails', (last) => last.fail(new Error('late')), ['late']],
    ])('brings out its errors, once, when the last row %s later', async (_, end, late) => {
      const lost = uncollected();
      const last = gate();
      expect(lines(await abandon(() => nested(row(last))))).toEqual([
        `file: ${TIMED_OUT}`,
        ...range(3).map((n) => `file/${path}/${n}: bad ${n}`),
      ]);
      end(last);
      await idle();
      expect(lost.map((error) => error.message)).toEqual(late);
    });
  });

  test('counts dropped errors once, and the inner map still rejects', async () => {
    const lost = uncollected();
    const last = gate();
    let inner;
    const error = await abandon(() => (inner = map(range(4), row(last), { maxErrors: 1 })));
    last.fail('late');
    expect([lines(error), error.dropped, (await rejection(inner)).dropped]).toEqual([
      [`file: ${TIMED_OUT}`, 'file/0: bad 0'],
      2,
      3,
    ]);
    await idle();
    expect(lost.map(({ dropped }) => dropped)).toEqual([1]);
  });

  test("gives each of a shared group's errors to one of its waiters, with the faults of its callbacks", async () => {
    const shared = new Group({ maxErrors: 0, ignore: (error) => error.message === 'first' && raise('fault') });
    shared.go(never);
    async function giveUp() {
      const waiter = new Group({ grace: 0 });
      waiter.go(() => shared.wait());
      waiter.cancel();
      const error = await waiter.settle();
      return [lines(error).slice(1), error.dropped];
    }
    shared.add('first').add('second');
    expect(await giveUp()).toEqual([['ignore callback: fault'], 2]);
    shared.add('third');
    expect(await giveUp()).toEqual([[], 1]);
  });

  test('reaches a group that it has not begun to wait for', async () => {
    const task = () => (new Group().go(() => raise('E'), { label: 'x' }), never());
    expect(lines(await abandon(task))).toEqual([`file: ${TIMED_OUT}`, 'file/x: E']);
  });

  test('ends where groups wait for each other', async () => {
    uncollected();
    const [first, second] = [new Group({ grace: 0 }).add('one'), new Group().add('two')];
    first.go(() => idle().then(() => second.wait()));
    second.go(() => first.wait());
    await idle().then(idle);
    first.cancel();
    expect(lines(await first.settle())).toEqual([': one', expect.stringContaining('abandoned'), ': two']);
    await second.settle();
    await idle();
  });

  test.each([
    ['the group', (group) => group],
    ['a function that waits', (group) => () => group.wait()],
  ])("at a shutdown's deadline, given %s", async (_, stop) => {
    fakeTimers();
    const lost = uncollected();
    const [group, last] = [new Group(), gate()];
    for (const label of range(4)) group.go(() => row(last)(label), { label });
    const closing = rejection(new Shutdown({ timeout: 50 }).add('jobs', stop(group)).close());
    await vi.advanceTimersByTimeAsync(50);
    expect(lines(await closing)).toEqual([`jobs: ${TIMED_OUT}`, ...range(3).map((n) => `jobs/${n}: bad ${n}`)]);
    last.open();
    await idle();
    expect(lost).toEqual([]);
  });

  describe('as the process ends', () => {
    const SETUP = `
      const rows = (n) => (n < 3 ? Promise.reject(new Error('bad ' + n)) : new Promise(() => {}));
      const jobs = () => { const g = new m.Group(); for (const n of [0, 1, 2, 3]) g.go(() => rows(n), { label: n }); return g; };`;
    const PROGRAMS = [
      ['a nested map', `group.go(() => m.map([0, 1, 2, 3], rows), { label: 'file' })`],
      ['a deferred group', `group.defer(held, { label: 'file' }); group.go(() => rows(3))`],
    ];
    const main = (body) => `await m.runMain((group) => { ${body} });`;
    const expectEachOnce = ({ stderr }) =>
      expect([stderr.match(/bad \d/g), stderr]).toEqual([
        ['bad 0', 'bad 1', 'bad 2'],
        expect.stringMatching(/^MultiError[^]*─ file\n[^]*0: Error: bad 0/),
      ]);

    test.each(PROGRAMS)('the loop runs dry under runMain, with %s', async (_, body) => {
      expectEachOnce(await script(`${SETUP} const held = ${body.includes('held')} && jobs(); ${main(body)}`).exit);
    });

    test.each([
      ...PROGRAMS.map(([name, body]) => [name, `const held = ${body.includes('held')} && jobs(); ${main(body)}`]),
      ['a service', `new m.Shutdown().add('file', jobs()).listen()`],
      [
        'a service that waits',
        `new m.Shutdown().add('file', jobs()).add('user', () => rows(3), { uses: ['file'] }).listen()`,
      ],
    ])('a second signal, with %s', async (_, program) => {
      expectEachOnce(
        await script(`${SETUP} setInterval(() => process.kill(process.pid, 'SIGINT'), 400); ${program}`).exit,
      );
    });
  });
});

describe('what still runs', () => {
  function busy(options) {
    const group = new Group(options);
    group.go(() => {}, { label: 'done' });
    group.go(never, { label: 'a' });
    group.go(() => forEach(new Set('c'), never, { itemLabel: String }), { label: 'b' });
    for (const _ of range(3)) group.go(never);
    return group;
  }

  test('is named by a timeout', async () => {
    fakeTimers();
    const group = busy({ timeout: 60, grace: 0 });
    await vi.advanceTimersByTimeAsync(60);
    expect((await group.settle()).errors[0].message).toBe('timed out after 60 ms; still running: a, b/c and 3 more');
  });

  test('is named briefly, on one line', async () => {
    const options = { timeout: 1, grace: 0, itemLabel: (n) => `${n}\n${'x'.repeat(1000)}` };
    const { error } = await mapSettled(range(100), never, options);
    expect(error.errors.at(-1).message).toMatch(/^timed out after 1 ms; still running: 0\\nx.{100,1000} and 95 more$/);
  });

  test('is shown by console.log', async () => {
    const group = busy({ label: 'g' });
    await idle();
    expect(inspect(group, { breakLength: Infinity })).toBe(
      "Group { label: 'g', stats: { queued: 0, running: 5, succeeded: 1, failed: 0, cancelled: 0, skipped: 0 }, " +
        "running: [ 'a', 'b/c', '… 3 more' ] }",
    );
  });
});
