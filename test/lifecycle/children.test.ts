// Children that end in their own time, start others, or are promises too.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Shutdown } from 'merror';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { inTerminal, script } from '../support/child.js';
import { idle, lines, range, rejection, warnings } from '../support/control.js';

const folder = mkdtempSync(join(tmpdir(), 'merror-test-'));
afterAll(() => rmSync(folder, { recursive: true }));

/** A parent whose child has its turn 400 ms after Ctrl-C. Gives what they print after that. */
async function afterCtrlC(childCode) {
  const { printed, type, exit } = inTerminal(
    'trap : INT; cli; echo "code $?"',
    `import { spawn } from 'node:child_process';
    import { setTimeout as sleep } from 'node:timers/promises';
    const code = ${JSON.stringify(`import * as m from 'merror'; setInterval(() => {}, 1000); ${childCode}; console.log('ready');`)};
    const child = spawn(process.execPath, ['--input-type=module', '-e', code], { stdio: 'inherit' });
    new m.Shutdown().add('child', child).add('http', () => sleep(400), { uses: ['child'] }).listen();`,
  );
  await printed('ready');
  type('\u0003');
  return (await exit).stdout.split('^C')[1].replace(/\s+/g, ' ').trim();
}

test("a child that listens takes its parent's SIGTERM after Ctrl-C for the same request", async () => {
  const flush = `() => new Promise((resolve) => process.once('SIGTERM', () => setTimeout(resolve, 50))).then(() => console.log('flushed'))`;
  expect(await afterCtrlC(`new m.Shutdown().add('log', ${flush}).listen()`)).toBe('flushed code 0');
});

test('a child that fails its shutdown before its turn has failed', async () => {
  expect(await afterCtrlC(`process.on('SIGINT', () => process.exit(1))`)).toMatch(
    /child: Error: process \d+ exited with code 1 as it stopped code 1$/,
  );
});

test("a child that dies of the terminal's Ctrl-C has not failed", async () => {
  expect(await afterCtrlC('')).toBe('code 0');
});

test('a child that exited badly before closing began has not failed', async () => {
  const child = spawn('sh', ['-c', 'exit 3']);
  const shutdown = new Shutdown().add('child', child);
  await once(child, 'exit');
  await expect(shutdown.close()).resolves.toBeUndefined();
});

describe.each([
  ['a shell', (file, options) => spawn(`"${process.execPath}" ${file}; true`, { ...options, shell: true })],
  [
    'npm',
    (file, options) => {
      writeFileSync(join(folder, 'package.json'), JSON.stringify({ scripts: { x: `node ${file}; true` } }));
      return spawn('npm', ['run', '--silent', '--no-update-notifier', 'x'], { ...options, cwd: folder });
    },
  ],
])('a program behind %s', (_, launch) => {
  async function start(onSigterm, options) {
    const [file, log] = ['program.cjs', 'log'].map((name) => join(folder, name));
    writeFileSync(log, '');
    writeFileSync(
      file,
      `const note = () => require('node:fs').writeFileSync(${JSON.stringify(log)}, 'flushed');
      setInterval(() => {}, 1000); process.on('SIGTERM', ${onSigterm}); console.log(process.pid);`,
    );
    const child = launch(file, options);
    const pid = Number(await once(child.stdout, 'data'));
    const closed = once(child, 'close');
    let isClosed = false;
    void closed.then(() => (isClosed = true));
    onTestFinished(() => {
      if (!isClosed) process.kill(pid, 'SIGKILL');
    });
    return { child, closed, logged: () => readFileSync(log, 'utf8') };
  }

  test('that leads a process group is asked to stop, and waited for', async () => {
    const seen = warnings();
    const { child, closed, logged } = await start('() => setTimeout(() => process.exit(note()), 100)', {
      detached: true,
    });
    await new Shutdown().add('job', child).close();
    expect([logged(), seen]).toEqual(['flushed', []]);
    await closed;
  });

  test('that leads a process group is killed at the deadline', async () => {
    const { child, closed } = await start('() => {}', { detached: true });
    expect(lines(await rejection(new Shutdown({ timeout: 300 }).add('job', child).close()))).toEqual([
      'job: timed out after 300 ms',
    ]);
    await closed;
  });

  test('that leads no process group is warned of', async () => {
    const seen = warnings();
    const { child } = await start('() => {}', {});
    await new Shutdown().add('job', child).close();
    await idle();
    expect(seen).toMatchObject([{ message: expect.stringMatching(/'job'.*detached: true.*exec/) }]);
  });
});

test('twelve children stop without a warning', async () => {
  const seen = warnings();
  const children = range(12).map(() => spawn('sleep', ['60']));
  const shutdown = new Shutdown();
  for (const child of children) shutdown.add(`child ${child.pid}`, child);
  await shutdown.close().then(idle);
  expect([children.map(({ signalCode }) => signalCode), seen]).toEqual([Array(12).fill('SIGTERM'), []]);
});

test('every child that is still stopping is killed if the process exits', async () => {
  // The children hold the program's stdout, so its output ends only when they have.
  const { code } = await script(`
    import { spawn } from 'node:child_process';
    import { once } from 'node:events';
    const shutdown = new m.Shutdown();
    for (const name of ['a', 'b']) {
      const child = spawn('sh', ['-c', 'trap "" TERM; echo up >&2; exec sleep 600'], { stdio: ['ignore', 'inherit', 'pipe'] });
      await once(child.stderr, 'data');
      shutdown.add(name, child);
    }
    await shutdown.add('exit', () => void setImmediate(() => process.exit(7))).close();`).exit;
  expect(code).toBe(7);
});

test('a child whose output nobody has read yet is not warned of', async () => {
  const seen = warnings();
  const child = spawn('sh', ['-c', 'echo output; exec sleep 60']);
  await new Promise((resolve) => child.stdout.on('readable', resolve));
  await new Shutdown().add('job', child).close();
  await idle();
  expect(seen).toEqual([]);
});

describe('an execa subprocess', () => {
  const run = (command, code) =>
    script(`
      import { once } from 'node:events';
      import { execa } from 'execa';
      const subprocess = execa('sh', ['-c', ${JSON.stringify(command)}]);
      await once(subprocess.stdout, 'data');
      ${code}`).exit;
  const [OBEYS, FAILS] = ['echo up; exec sleep 60', `trap 'exit 3' TERM; echo up; while :; do sleep 0.05; done`];
  const DEFER = `await m.withGroup((group) => group.defer(subprocess));`;
  const ADD = `await new m.Shutdown().add('job', subprocess).close().catch((error) => console.log(error.message));`;

  test.each([DEFER, ADD])('that is stopped is no crash and no failure: %s', async (code) => {
    expect(await run(OBEYS, code)).toMatchObject({ code: 0, stdout: '', stderr: '' });
  });

  test('that exits badly is one failure in add', async () => {
    expect(await run(FAILS, ADD)).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^1 error: job: process \d+ exited with code 3/),
      stderr: '',
    });
  });

  test('that exits badly is a late report in defer', async () => {
    expect(await run(FAILS, DEFER)).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/UNCOLLECTED.*exit code 3/),
    });
  });

  test('that exits badly before its turn is one failure in add', async () => {
    const code = `await new m.Shutdown().add('job', subprocess)
      .add('first', () => (subprocess.kill(), once(subprocess, 'close').then(() => new Promise((go) => setTimeout(go, 50)))), { uses: ['job'] })
      .close().catch((error) => console.log(error.errors.length));`;
    expect(await run(FAILS, code)).toMatchObject({ code: 0, stdout: '1\n', stderr: '' });
  });
});

test("Windows's exit code for Ctrl-C is an interrupt", async () => {
  const { code, stderr } = await script(`
    await m.runMain(() => {
      process.kill(process.pid, 'SIGINT');
      throw Object.assign(new Error('Command failed'), { cmd: 'build', code: 3221225786 });
    });`).exit;
  expect([code, stderr]).toEqual([130, '']);
});
