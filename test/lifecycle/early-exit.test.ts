// Other code calls `process.exit` while stops or cleanups are unfinished.
import { describe, expect, test } from 'vitest';
import { inTerminal, insist, script } from '../support/child.js';

const PRELUDE = `
  import { setTimeout as sleep } from 'node:timers/promises';
  const forEver = ({ signal }) => sleep(1e6, 0, { signal });
  const quick = () => {};
  const shutdown = new m.Shutdown();`;
const program = (code) => script(`${PRELUDE}\n${code}`);
const notice = (what) => `The process is exiting, and leaves unfinished ${what}.\n`;

describe("Puppeteer's launcher at Ctrl-C", () => {
  // The launcher takes any program for a browser.
  const launched = (options = '') => `
    import { launch } from '@puppeteer/browsers';
    const browser = launch({ executablePath: 'sleep', args: ['60'], env: process.env, ${options} });`;
  const LISTEN = `
    shutdown.add('database', () => console.log('closed')).add('browser', () => browser.close(), { uses: ['database'] }).listen();
    console.log('ready');`;
  const RUN_MAIN = `
    await m.runMain((group) => {
      group.defer(() => console.log('closed'), { label: 'database' });
      group.defer(() => browser.close(), { label: 'browser' });
      group.go(forEver);
      console.log('ready');
    });`;
  async function interrupted(code) {
    const { child, printed, exit } = program(code);
    await printed('ready');
    child.kill('SIGINT');
    return exit;
  }

  test.each([
    ['stops of listen', LISTEN, '2 stops (database, browser)'],
    ['cleanups of runMain', RUN_MAIN, '2 cleanups (browser, database)'],
  ])('drops the %s, and one line names them', async (_, code, what) => {
    expect(await interrupted(launched() + code)).toMatchObject({ code: 130, stdout: 'ready\n', stderr: notice(what) });
  });

  test.each([
    ['stops of listen', LISTEN, 0],
    ['cleanups of runMain', RUN_MAIN, 130],
  ])('lets the %s run if it has handleSIGINT: false', async (_, code, exitCode) => {
    const result = await interrupted(launched('handleSIGINT: false') + code);
    expect(result).toMatchObject({ code: exitCode, stdout: 'ready\nclosed\n', stderr: '' });
  });

  test('in a terminal, gives the line once before the process ends by the signal', async () => {
    const { printed, type, exit } = inTerminal('trap : INT; cli; echo "code $?"', PRELUDE + launched() + RUN_MAIN);
    await printed('ready');
    type('\u0003');
    const output = (await exit).stdout.split('^C')[1].replace(/\s+/g, ' ').trim();
    expect(output).toBe(`${notice('2 cleanups (browser, database)').trim()} code 130`);
  });
});

test.each([
  [
    'the stops that run or wait, and not those that are done',
    `shutdown.add('db', quick).add('http', () => sleep(0).then(() => process.exit(7)), { uses: ['db'] }).add('done', quick);
    await shutdown.close();`,
    '2 stops (db, http)',
  ],
  [
    'the stops of two shutdowns',
    `for (const name of ['a', 'b']) void new m.Shutdown().add(name, forEver).close();
    process.exit(7);`,
    '2 stops (a, b)',
  ],
  [
    'the cleanups that run or wait, by label or by function, and not those that are done',
    `await m.runMain((group) => {
      group.defer(() => {});
      group.defer(quick);
      group.defer(() => process.exit(7), { label: 'two\\nlines' });
      group.defer(quick, { label: 'done' });
    });`,
    '3 cleanups (two\\nlines, quick(), no label)',
  ],
  [
    'the cleanups of the groups inside runMain, with a name that many share given once',
    `await m.runMain(() => m.forEach([1, 2, 3], (n) => m.withGroup(async (group) => {
      group.defer(quick, { label: 'unlock' });
      await sleep(n === 3 ? 0 : 1e6);
      process.exit(7);
    })));`,
    '3 cleanups (unlock)',
  ],
  [
    'the stops of a listen inside runMain, although closing has not begun',
    `await m.runMain((group) => {
      shutdown.add('db', quick).listen();
      group.defer(quick, { label: 'unlock' });
      process.exit(7);
    });`,
    '1 stop (db) and 1 cleanup (unlock)',
  ],
  [
    'a stop once if its listen is inside runMain and has begun to close',
    `await m.runMain(() => {
      shutdown.add('db', quick).listen();
      process.emit('SIGTERM');
      process.exit(7);
    });`,
    '1 stop (db)',
  ],
  [
    'the first 20 of many stops',
    `for (let n = 0; n < 21; n++) shutdown.add(String(n), quick);
    void shutdown.close();
    process.exit(7);`,
    `21 stops (${[...Array(20).keys(), '…'].join(', ')})`,
  ],
])('an early exit keeps its code, and one line names %s', async (_, code, what) => {
  expect(await program(code).exit).toMatchObject({ code: 7, stderr: notice(what) });
});

test.each([
  ['before closing has begun', `shutdown.add('db', quick).listen();`],
  ['after close', `await shutdown.add('db', quick).close();`],
  ['after runMain', `await m.runMain((group) => group.defer(quick));`],
  ['inside a runMain that has no cleanup', `await m.runMain((group) => (group.go(forEver), process.exit(7)));`],
  ['inside a group that is not in runMain', `await m.withGroup((group) => (group.defer(quick), process.exit(7)));`],
])('an exit %s prints nothing', async (_, code) => {
  expect(await program(`${code} process.exit(7);`).exit).toMatchObject({ code: 7, stderr: '' });
});

test("merror's own exit at a second signal names a stop once, in the tree", async () => {
  const { child, printed, exit } = program(
    `shutdown.add('db', forEver).listen(); setInterval(quick, 1000); console.log('ready');`,
  );
  await printed('ready');
  insist(child, 'SIGINT');
  expect((await exit).stderr).toMatch(/^MultiError: 1 error\n└─ db: .*still stopping.*\n$/);
});

test('no exit listener is left once all has finished', async () => {
  const { stdout } = await program(`
    const before = process.listenerCount('exit');
    await m.runMain(() => shutdown.add('db', quick).close());
    console.log(process.listenerCount('exit') - before);`).exit;
  expect(stdout).toBe('0\n');
});
