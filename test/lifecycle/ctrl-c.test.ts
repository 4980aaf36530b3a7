// Ctrl-C under runMain, in a real terminal and with real children.
import { stripVTControlCharacters } from 'node:util';
import { createInterface } from 'node:readline/promises';
import { PassThrough } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { insist, inTerminal, script } from '../support/child.js';
import { idle } from '../support/control.js';

const CTRL_C = '\u0003';
const SETUP = `
  import { execFile, execFileSync } from 'node:child_process';
  import { createInterface } from 'node:readline/promises';
  import { text } from 'node:stream/consumers';
  import { setTimeout as sleep } from 'node:timers/promises';
  import { promisify } from 'node:util';
  const { log } = console;
  const exec = promisify(execFile);
  const send = (signal) => process.kill(process.pid, signal);
  const forEver = ({ signal }) => sleep(1e6, 0, { signal });`;
const main = (body, options = '{ cascade: true }') =>
  `${SETUP} await m.runMain(async (group) => { group.defer(() => log('cleaned')); ${body} }, ${options});`;

/** Presses Ctrl-C at `ready`, and gives what came after that. */
async function interrupt(code, line = `trap : INT; cli; echo "code $?"`) {
  const { printed, type, exit } = inTerminal(line, code);
  await printed('ready');
  type(CTRL_C);
  const { stdout } = await exit;
  const after = stripVTControlCharacters(stdout.slice(stdout.lastIndexOf('ready') + 5));
  return after.replace('^C', '').trim().split(/\s*\n/);
}

test("a shell's loop stops, after the cleanups and the exit listeners of the program and of signal-exit", async () => {
  const code = `
    const { onExit } = await import('signal-exit');
    onExit(() => console.log('unlocked'));
    ${main(`log(process.argv[1], 'ready'); await forEver(group)`)}
    process.on('exit', (code) => log('exit', code));`;
  expect(await interrupt(code, 'for f in a b c; do cli $f; done; echo went on')).toEqual([
    'cleaned',
    'exit 130',
    'unlocked',
  ]);
});

test('a program that sets another exit code after Ctrl-C keeps it', async () => {
  expect(await interrupt(`${main(`log('ready'); await forEver(group)`)} process.exitCode = 3;`)).toEqual([
    'cleaned',
    'code 3',
  ]);
});

/** Whether this Node's readline rejects a question at Ctrl-C. That of 20.19.0 only closes. */
function rejectsAtCtrlC() {
  const [input, output] = [new PassThrough(), new PassThrough()];
  const question = createInterface({ input, output, terminal: true }).question('');
  input.write(CTRL_C);
  return Promise.race([question.catch(() => true), idle()]);
}

const plain = () => `createInterface({ input: process.stdin, output: process.stdout }).question('ready')`;
const relayed = (task) => `createInterface({ input: process.stdin, output: process.stdout, signal: ${task}.signal })
  .on('SIGINT', () => process.kill(process.pid, 'SIGINT')).question('ready', { signal: ${task}.signal })`;
const ask = (await rejectsAtCtrlC()) ? plain : relayed;

test.each([
  ['readline', `await ${ask('group')}`],
  ['readline that passes the signal on', `await ${relayed('group')}`],
  ['Inquirer', `await (await import('@inquirer/input')).default({ message: 'ready' })`],
  ['a nested task', `await m.forEach([1, 2], (_, task) => ${ask('task')}, { concurrency: 1 })`],
])('Ctrl-C at a prompt of %s exits with 130, and prints nothing', async (_, prompt) => {
  expect(await interrupt(main(prompt))).toEqual(['cleaned', 'code 130']);
});

describe('children that die of the same signal are echoes', () => {
  const child = `exec('sleep', ['60'])`;

  test.each([
    ['as tasks', `for (const _ of 'abc') group.go(() => ${child}); log('ready')`, undefined],
    [
      'in a nested map',
      `const all = m.map('abc', () => ${child}); await sleep(50); log('ready'); await all`,
      undefined,
    ],
    ['without cascade', `const all = m.map([1, 2], () => ${child}); log('ready'); await all`, '{}'],
    [
      'while the thread is blocked',
      `execFileSync('sh', ['-c', 'echo ready; exec sleep 60'], { stdio: 'inherit' })`,
      undefined,
    ],
  ])('%s', async (_, body, options) => {
    expect(await interrupt(main(body, options))).toEqual(['cleaned', 'code 130']);
  });

  const killed = `const running = ${child}; running.child.kill = () => {}; process.kill(running.child.pid, 'SIGINT'); await running`;

  test.each([
    ['a moment earlier', `setTimeout(send, 50, 'SIGINT')`, 130, ''],
    [
      'long before',
      `group.go(forEver), setTimeout(send, 900, 'SIGINT')`,
      130,
      expect.stringContaining('Command failed'),
    ],
    ['of another signal', `setTimeout(send, 50, 'SIGTERM')`, 143, expect.stringContaining('Command failed')],
    ['with no signal for the program', '0', 1, expect.stringContaining('Command failed')],
  ])('only if the program gets that signal at about the same time: %s', async (_, then, code, stderr) => {
    const body = `group.go(async () => { try { ${killed} } finally { ${then} } })`;
    expect(await script(main(body)).exit).toMatchObject({ code, stderr });
  });
});

test.each([
  [
    'nested work',
    `await m.mapSettled([1, 2], () => sleep(2500))`,
    '{}',
    /waiting for 2 tasks\. .*`cascade: true`.* second signal/,
  ],
  [
    'a deaf task',
    `group.go(() => sleep(2500), { label: 'upload' })`,
    undefined,
    /waiting for upload\. A second signal/,
  ],
  ['a cleanup', `group.defer(() => sleep(2500))`, undefined, /waiting for 1 cleanup\. A second signal/],
  ['a stray handle', `setTimeout(() => {}, 4500)`, undefined, /keeps the process alive \(.*Timeout/],
])('2 s after Ctrl-C, one line names %s', async (_, body, options, line) => {
  const { code, stderr } = await script(main(`setImmediate(send, 'SIGINT'); group.go(forEver); ${body}`, options)).exit;
  expect([code, stderr.split('\n')]).toEqual([130, [expect.stringMatching(line), '']]);
});

test('a body that reads stdin is named in the notice, and a second Ctrl-C runs the cleanups', async () => {
  const { printed, type, exit } = inTerminal(
    `trap : INT; cli; echo "code $?"`,
    `${main(`log('ready'); await text(process.stdin)`)} log('went on');`,
  );
  await printed('ready');
  type(CTRL_C);
  await printed('waiting for the main function');
  type(CTRL_C);
  expect((await exit).stdout).toMatch(
    /cleaned\s+MultiError: 1 error\s+.*still running at a second signal \(SIGINT\)\s+code 130\s+$/,
  );
});

test('at a second signal the cleanups get a second in all, and what fails or hangs in it is named', async () => {
  const { child, printed, exit } = script(
    main(`
      group.defer(() => sleep(1e6), { label: 'slow' });
      group.defer(() => Promise.reject(new Error('busy')), { label: 'failing' });
      group.defer(() => (log('stuck'), sleep(1e6)), { label: 'stuck' });`),
  );
  await printed('stuck');
  insist(child, 'SIGTERM');
  const { code, stdout, stderr } = await exit;
  expect([code, stdout, stderr.match(/(?<=─ )\w+/g)]).toEqual([143, 'stuck\n', ['stuck', 'failing', 'slow']]);
});
