import { createRequire } from 'node:module';
import { addToContext, Builder, combineErrors, currentSignal, Group, map, MultiError, onUncollected } from 'merror';
import pLimit from 'p-limit';
import { describe, expect, test } from 'vitest';
import { script } from '../support/child.js';
import { gate, idle, lines, raise, range, rejection, uncollected, warnings } from '../support/control.js';

const [a, b] = ['a', 'b'].map((message) => new Error(message));

test('100 builders share one limiter of 2, and each holds only its own', async () => {
  const limit = pLimit(2);
  const builders = range(100).map(() => new Builder());
  const report = (id) => idle().then(() => addToContext(`id ${id}`));
  await Promise.all(builders.map((builder, id) => builder.run(() => limit(report, id))));
  expect(builders.map((builder) => lines(builder.build()))).toEqual(range(100).map((id) => [`: id ${id}`]));
});

test('the innermost builder takes the report, and promise.catch works', async () => {
  const [outer, inner] = [new Builder(), new Builder()];
  const taken = await outer.run(async () => {
    await inner.run(() => Promise.reject(a).catch(addToContext));
    return [addToContext(b), addToContext(undefined)];
  });
  expect([inner.build().errors, outer.build().errors, taken]).toEqual([[a], [b], [true, false]]);
});

test("currentSignal is the enclosing task's, also through a builder", async () => {
  const same = await map([1], (_, { signal }) =>
    new Builder().run(() => idle().then(() => currentSignal() === signal)),
  );
  expect([same, currentSignal(), new Builder().run(currentSignal)]).toEqual([[true], undefined, undefined]);
});

describe('uncollected errors', () => {
  test('become a warning with the stack', async () => {
    const { stdout, stderr, code } = await script(
      `console.log(m.addToContext((function origin() { return new Error('lost'); })(), { label: 'cache' }));`,
    ).exit;
    expect([stdout, code]).toEqual(['false\n', 0]);
    expect(stderr).toMatch(/\[MERROR_UNCOLLECTED\] Warning: .*cache: lost\n[^]*at origin/);
  });

  test('go to the newest handler, and handlers can be removed in any order', () => {
    const base = uncollected();
    const seen = [];
    const [offFirst, offSecond] = ['first', 'second'].map((name) => onUncollected(() => seen.push(name)));
    addToContext(a);
    offFirst();
    offFirst();
    addToContext(a);
    offSecond();
    addToContext('text');
    expect([seen, base.map((error) => error.name)]).toEqual([['second', 'second'], ['NonError']]);
  });

  test.each([
    ['throws', () => raise(b), 2],
    ['rejects', () => Promise.reject(b), 2],
    ['reports the error again', (error) => Promise.resolve(error).then(addToContext), 1],
  ])('become warnings if the handler %s', async (_, handler, count) => {
    const seen = warnings();
    const off = onUncollected(handler);
    addToContext(a);
    await idle();
    off();
    expect(seen.map((warning) => warning.code)).toEqual(range(count).map(() => 'MERROR_UNCOLLECTED'));
  });
});

describe('a report from a timer after its group ended', () => {
  async function reportLate() {
    const [ended, reported] = [gate(), gate()];
    const group = new Group({ label: 'group' });
    group.go(() => void ended.then(() => setTimeout(() => reported.open(addToContext(a)))), { label: 'task' });
    expect(await group.settle()).toBeUndefined();
    ended.open();
    return await reported;
  }

  test('reaches the outer builder, with its path', async () => {
    const builder = new Builder();
    expect(await builder.run(reportLate)).toBe(true);
    expect(lines(builder.build())).toEqual(['group/task: a']);
  });

  test('is uncollected if there is no outer builder', async () => {
    const lost = uncollected();
    expect([await reportLate(), lost]).toEqual([false, [a]]);
  });
});

test('two copies share the context, their errors and their slots', async () => {
  const other = createRequire(import.meta.url)('../../dist/index.js');
  expect(other.MultiError).not.toBe(MultiError);
  expect([other.combineErrors(a) instanceof MultiError, combineErrors(a) instanceof other.MultiError]).toEqual([
    true,
    true,
  ]);
  expect(new AggregateError([])).not.toBeInstanceOf(MultiError);

  const concurrency = pLimit(1);
  const task = (_, { signal }) => {
    other.addToContext(other.currentSignal() === signal ? a : 'another signal');
    return other.map([1], () => raise(b), { concurrency, label: 'inner' });
  };
  expect(lines(await rejection(map([1], task, { concurrency })))).toEqual(['0: a', '0/inner/0: b']);
});

test('importing switches nothing on, and does not load bullmq', async () => {
  const { stdout } = await script(`
    import { executionAsyncId } from 'node:async_hooks';
    import { createRequire } from 'node:module';
    const loaded = Object.keys(createRequire(import.meta.url).cache);
    await null;
    console.log(JSON.stringify({
      hooks: executionAsyncId() !== 0,
      timers: process.getActiveResourcesInfo().filter((name) => /Timeout|Immediate/.test(name)),
      listeners: ['SIGINT', 'SIGTERM', 'uncaughtException', 'unhandledRejection', 'beforeExit'].flatMap((name) => process.listeners(name)),
      packages: [...new Set(loaded.map((path) => path.match(/node_modules.([^/]+)/)?.[1]))],
    }));`).exit;
  expect(JSON.parse(stdout)).toEqual({ hooks: false, timers: [], listeners: [], packages: ['abort-controller-x'] });
});

test.each([
  'm.map(Array(600).fill(1), fn)',
  'm.forEach((async function* () { yield* Array(600).fill(1); })(), fn, { concurrency: 2 })',
  '(async () => { for await (const _ of m.mapStream(Array(600).fill(1), fn, { buffer: 2 })) look(); })()',
])("as a process's first use of a context, %s leaves none behind", async (run) => {
  const { stdout } = await script(
    `
    const seen = new Set(), look = () => seen.add(m.currentSignal()), fn = async () => {};
    const early = Promise.resolve().then(look).then(look), timer = setInterval(look);
    await ${run};
    await new Promise((resolve) => setTimeout(resolve, 5, look()));
    clearInterval(timer);
    console.log([...seen]);`,
    { env: { NO_COLOR: '1' } },
  ).exit;
  expect(stdout).toBe('[ undefined ]\n');
});
