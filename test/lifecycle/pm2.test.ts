// The manual's advice for pm2, under a real daemon that has a home of its own.
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, describe, expect, test, vi } from 'vitest';
import { launch, ROOT } from '../support/child.js';
import { SNIPPETS } from '../support/snippets.js';

const folder = mkdtempSync(join(tmpdir(), 'merror-test-'));
// The last three keep it from calling its makers.
const env = {
  PM2_HOME: join(folder, 'home'),
  PM2_DISCRETE_MODE: 'true',
  PM2_DISABLE_VERSION_CHECK: 'true',
  PM2_NO_INTERACTION: 'true',
};

async function pm2(...args) {
  const { code, stderr } = await launch(process.execPath, ['test/node_modules/pm2/bin/pm2', ...args], { env }).exit;
  if (code !== 0) throw new Error(stderr);
}

afterAll(async () => {
  if (existsSync(env.PM2_HOME)) await pm2('kill');
  rmSync(folder, { recursive: true });
});

const REMEDY = SNIPPETS.find(({ code }) => code.includes('pm_id')).code;
const REJECTION = `setImmediate(() => void Promise.reject(new Error('boom')));`;
const CRASH = `setImmediate(() => { throw new Error('boom'); });`;
const underListen = (event) => `new m.Shutdown().add('db', () => note('closed')).listen(); ${event}`;
const underRunMain = (event) => `
  await m.runMain((group) => {
    group.defer(() => note('closed'), { label: 'db' });
    ${event}
    return once(group.signal, 'abort');
  });`;

let apps = 0;

/** Starts a program, and gives its name, and waits for the lines that it notes and for the text of pm2's error log. */
async function start(code, flags) {
  const name = `app-${apps++}`;
  const [file, notes, errors] = ['mjs', 'notes', 'errors'].map((extension) => join(folder, `${name}.${extension}`));
  writeFileSync(
    file,
    `import { once } from 'node:events';
    import { appendFileSync } from 'node:fs';
    import * as m from '${pathToFileURL(join(ROOT, 'dist/index.js')).href}';
    const note = (text) => appendFileSync(${JSON.stringify(notes)}, text + '\\n');
    process.on('exit', (code) => note('exit ' + code));
    setInterval(() => {}, 1000);
    ${code}`,
  );
  await pm2('start', file, '--name', name, '--no-autorestart', '--merge-logs', '--error', errors, ...flags);
  const waitFor = (path, text) =>
    vi.waitFor(
      () => {
        const content = readFileSync(path, 'utf8');
        expect(content).toContain(text);
        return content;
      },
      { timeout: 60_000 },
    );
  return { name, noted: (text) => waitFor(notes, text), logged: (text) => waitFor(errors, text) };
}

describe.each([
  ['fork', []],
  ['cluster', ['--instances', '1']],
])('in %s mode', (_, mode) => {
  test('without the remedy, listen misses a rejection, and still closes when pm2 stops it', async () => {
    const app = await start(underListen(`${REJECTION} setTimeout(note, 200, 'runs on');`), mode);
    await app.noted('runs on');
    await pm2('stop', app.name);
    expect(await app.noted('exit')).toBe('runs on\nclosed\nexit 0\n');
  });

  test('without the remedy, runMain misses a crash, and runs no cleanup', async () => {
    const app = await start(underRunMain(CRASH), mode);
    expect(await app.noted('exit')).not.toContain('closed');
  });

  test.each([
    ['listen closes after a rejection', REMEDY + underListen(REJECTION), []],
    ['listen closes after a crash', REMEDY + underListen(CRASH), []],
    ['runMain cleans up after a rejection', REMEDY + underRunMain(REJECTION), []],
    ['runMain cleans up after a crash', REMEDY + underRunMain(CRASH), []],
    ['listen closes after a strict rejection', underListen(REJECTION), ['--node-args=--unhandled-rejections=strict']],
  ])('with the remedy, %s, and the tree is logged', async (_name, code, flags) => {
    const app = await start(code, [...mode, ...flags]);
    expect(await app.noted('exit')).toBe('closed\nexit 1\n');
    expect(await app.logged('MultiError')).toMatch(/└─ .*Error: boom/);
  });
});

// In cluster mode pm2 writes the log in the background, and so loses what comes at the exit.
test('in fork mode, the cleanups that its exit cuts off are named in the log', async () => {
  const app = await start(underRunMain(CRASH), []);
  expect(await app.logged('The process is exiting')).toContain('leaves unfinished 1 cleanup (db)');
});
