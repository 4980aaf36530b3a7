import { addToContext, Builder, Group, map } from 'merror';
import { expect, test, vi } from 'vitest';
import { collecting } from '../support/child.js';
import { gate, lines, raise, range } from '../support/control.js';

const megabytes = async (program) => {
  const { stdout, stderr } = await collecting(`
    const before = await collect();
    const measure = async () => { console.log((await collect()) - before); process.exit(); };
    ${program}`);
  expect([stdout, stderr]).toEqual([expect.stringMatching(/\d/), '']);
  return Number(stdout);
};

test.each([
  ['map', `m.map([data], task, { itemLabel: (item) => item.length })`],
  ['a failing mapSettled', `m.mapSettled([data], () => { task(); throw Object.assign(new Error(), { data }); })`],
  ['a map in a map', `m.map([data], () => m.map([data], task))`],
  ['a map in a builder', `new m.Builder().run(() => m.map([data], task))`],
  [
    'a map that overlaps the next',
    `m.map([data], async () => { task(); for (const _ of 'abc') await new Promise(setImmediate); })`,
  ],
  ['a Group that nobody waits for', `new m.Group({ onError: () => data }).go(task)`],
  ['Group', `m.withGroup((group) => group.go(task), { onProgress: () => data })`],
])('a poller whose rounds each start the next holds nothing: %s', async (_, run) => {
  const program = `
    function round(left) {
      if (left === 0) return measure();
      const data = Array(1250).fill(left);
      const task = () => (setImmediate(round, left - 1), data);
      ${run};
    }
    round(20_000);`;
  expect(await megabytes(program)).toBeLessThan(2);
});

test('a late report from a long chain of rounds arrives, with a short path', async () => {
  const [builder, done] = [new Builder(), gate()];
  const round = (left) =>
    left === 0
      ? done.open(addToContext('late'))
      : map([1], () => void setImmediate(round, left - 1), { label: `r${left}` });
  void builder.run(() => round(5000));
  expect(await done).toBe(true);
  expect(lines(builder.build())).toEqual([expect.stringMatching(/^r5000\/0\/.{0,100}r2\/0\/r1\/0: late$/)]);
});

test.each([
  ['map', `m.map([...Array(50).keys()], task)`],
  ['mapSettled', `m.mapSettled(Array(50).keys(), task, { concurrency: 4, itemLabel: String })`],
  ['all', `m.all(Array(50).fill(task))`],
  ['withGroup', `m.withGroup(async () => Promise.all(Array.from({ length: 50 }, task)))`],
  [
    'errors',
    `m.mapSettled(Array(50).keys(), async () => { throw { data: await task() }; }, { signal: new AbortController().signal })`,
  ],
])('what a task leaves behind does not hold the results of %s', async (_, run) => {
  const program = `
    const server = (await import('node:http')).createServer((_, response) => response.end()).listen(0, '127.0.0.1');
    await new Promise((resolve) => server.once('listening', resolve));
    async function task() {
      setInterval(() => {}, 1e6);
      await (await fetch('http://127.0.0.1:' + server.address().port)).text();
      return Array(131_072).fill(0.5);
    }
    await (async () => void (await ${run}))();
    await measure();`;
  expect(await megabytes(program)).toBeLessThan(10);
});

test.each(['{ maxErrors: 10 }', `{ ignore: { name: 'NonError' } }`])(
  'many strings in one task, with %s',
  async (options) => {
    const program = `await m.mapSettled([1], async () => {
    Error.stackTraceLimit = 0;
    for (let n = 0; n < 500_000; n++) m.addToContext('bad row ' + n);
    const held = (await collect()) - before;
    console.log(held);
  }, ${options});`;
    expect(await megabytes(program)).toBeLessThan(5);
  },
);

test('a stream of a million items, some failing, needs constant memory', async () => {
  const program = `
    function* numbers() { for (let n = 1; ; n++) yield n; }
    const failure = new Error('E');
    const stream = m.mapStream(numbers(), async (n) => (n % 10 ? n : Promise.reject(failure)), { concurrency: 16, maxErrors: 0, onError() {} });
    for await (const n of stream) if (n > 1e6) await measure();`;
  expect(await megabytes(program)).toBeLessThan(2);
});

test('a task that lives long does not hold the groups that it has forgotten', async () => {
  const program = `
    m.onUncollected(() => {});
    await m.withGroup(async () => {
      for (let n = 0; n < 20_000; n++) new m.Group(n % 2 ? { onError() {} } : {}).go(() => n % 3 || Promise.reject('E'));
      await collect();
      await measure();
    });`;
  expect(await megabytes(program)).toBeLessThan(4);
});

test.each([
  ['under cascade', '{ onError() {} }', 'group.go(task)'],
  ['under cascade, and never used', '{}', ''],
  ['that watch a signal', '{ onError() {}, signal, cascade: false }', 'group.go(task)'],
])('a task that lives long does not hold forgotten groups %s', async (_, options, use) => {
  const program = `
    const { signal } = new AbortController();
    await m.withGroup(async () => {
      for (let n = 0; n < 50_000; n++) {
        const [group, task] = [new m.Group(${options}), () => n % 100 || Promise.reject(group && 'E')];
        ${use};
      }
      await collect();
      await measure(signal);
    }, { cascade: true });`;
  expect(await megabytes(program)).toBeLessThan(6);
});

test.each([
  ['an idle group', 'const group = new m.Group(); await aborted; group.go(() => console.log("started"))'],
  ['one who waits for its signal', `await once(new m.Group().signal, 'abort')`],
  [
    'a task that only its signal holds',
    `await new Promise((heard) => new m.Group().go((task) => once(task.signal, 'abort').then(heard)))`,
  ],
])('a cascade still reaches %s after a garbage collection', async (_, body) => {
  const { stdout } = await collecting(`
    import { once } from 'node:events';
    const outer = new m.Group({ cascade: true });
    const aborted = once(outer.signal, 'abort');
    outer.go(async () => { ${body}; });
    await collect();
    outer.cancel();
    console.log(await outer.settle());`);
  expect(stdout).toBe('undefined\n');
});

test.each(['{}', '{ cascade: true }'])(
  'a task with %s does not hold the streams that it has dropped',
  async (options) => {
    const program = `
    let surfaced = 0;
    m.onUncollected(() => surfaced++);
    const { signal } = new AbortController();
    await m.withGroup(async () => {
      for (let n = 0; n < 2000; n++) {
        const row = (at) => (at === 1 && n % 2 ? Promise.reject('E') : stream && Array(1250).fill(0.5));
        const stream = m.mapStream(n % 3 ? Array(100).keys() : [0, 1, 2], row, { concurrency: 2, signal });
        await stream.next();
      }
      await collect();
      if (surfaced < 999) console.error(surfaced);
      await measure();
    }, ${options});`;
    expect(await megabytes(program)).toBeLessThan(4);
  },
);

test('cleanups share one snapshot of the errors until there is a new one', async () => {
  const format = vi.fn(() => 'message');
  const group = new Group({ format });
  const sizes = new Set();
  for (const n of range(10_000))
    group.add(n).defer((error) => (n === 5000 ? raise('E') : sizes.add(error.errors.length)));
  await group.settle();
  expect([[...sizes], format.mock.calls.length]).toEqual([[10_000, 10_001], 3]);
});

test.each(['n % 1e6', '0'])('a million generated items with the key %s need flat memory', async (key) => {
  const { stdout } = await collecting(`
    const before = await collect();
    function* numbers() { for (let n = 1; ; n++) yield n; }
    const options = { concurrency: 16, perKey: { key: (n) => ${key} }, retry: { attempts: 2 } };
    await m.forEach(numbers(), async (n) => n === 1e6 && process.exit(console.log((gc(), process.memoryUsage().heapUsed / 2 ** 20) - before)), options);`);
  expect(Number.parseFloat(stdout)).toBeLessThan(3);
});

test('200,000 reports of one task need flat memory, and onError hears each once, in order', async () => {
  const { stdout, stderr } = await collecting(`
    const before = await collect();
    let [heard, grown] = [0, 0];
    const onError = ({ error, path }) => error.message === 'row ' + heard && path[0] === 0 && heard++;
    const { error } = await m.mapSettled([1], async () => {
      for (let n = 0; n < 200_000; n++) m.addToContext(new Error('row ' + n));
      grown = (await collect()) - before;
    }, { maxErrors: 10, onError, retry: { attempts: 3 } });
    console.log(grown < 5, heard, error.errors.length, error.dropped);`);
  expect([stdout, stderr]).toEqual(['true 200000 10 199990\n', '']);
});
