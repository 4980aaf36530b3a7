import { expect, test } from 'vitest';
import { insist, script } from '../support/child.js';

const main = (body: string) =>
  script(`
    import { setTimeout as sleep } from 'node:timers/promises';
    await m.runMain(async (group) => { ${body} }, { label: 'cli' });`);

test('success is silent, and exits with 0', async () => {
  expect(await main(`group.go(() => console.log('done'))`).exit).toMatchObject({
    code: 0,
    stdout: 'done\n',
    stderr: '',
  });
});

test.each([
  [undefined, 1],
  [64, 64],
  [0, 1],
  [256, 1],
  ['"2"', 1],
])('the exitCode %s of the first error exits with %i', async (given, code) => {
  const { exit } = main(`
    group.add(Object.assign(new Error('first'), { exitCode: ${given} }));
    throw Object.assign(new Error('second'), { exitCode: 3 });`);
  expect(await exit).toMatchObject({ code, stderr: 'MultiError: cli: 2 errors\n├─ Error: first\n└─ Error: second\n' });
});

test.each([
  ['SIGINT', 130],
  ['SIGTERM', 143],
])('%s cancels, cleans up, and exits with %i', async (signal, code) => {
  const { child, exit, printed } = main(`
    group.defer(() => console.log('cleaned'));
    console.log('ready');
    await sleep(1e6, 0, { signal: group.signal });`);
  await printed('ready');
  child.kill(signal);
  expect(await exit).toMatchObject({ code, stdout: 'ready\ncleaned\n', stderr: '' });
});

test('a second signal exits at once, and names what was running', async () => {
  const { child, exit, printed } = main(`
    group.signal.onabort = () => console.log('cancelled');
    group.add('earlier').go(() => sleep(1e6), { label: 'deaf' });
    setImmediate(console.log, 'ready');`);
  await printed('ready');
  child.kill('SIGINT');
  await printed('cancelled');
  insist(child, 'SIGINT');
  const { code, stderr } = await exit;
  expect([code, stderr]).toEqual([130, expect.stringMatching(/earlier\n└─ deaf: .*still running at a second signal/)]);
});

test('a task that can never finish does not take the errors with it', async () => {
  const { code, stdout, stderr } = await main(`
    group.defer(() => console.log('cleaned'));
    group.defer(() => new Promise(() => {}), { label: 'cleanup' });
    group.add('earlier').go(() => new Promise(() => {}), { label: 'task' });`).exit;
  expect([code, stdout, stderr]).toEqual([
    1,
    'cleaned\n',
    expect.stringMatching(/earlier[^]*MERROR_ABANDONED[^]*task, cleanup/),
  ]);
});
