import { describe, expect, test } from 'vitest';
import { insist, script } from '../support/child.js';

const program = (code, options = {}) =>
  script(
    `import { once } from 'node:events';
    import { createReadStream } from 'node:fs';
    import { setTimeout as sleep } from 'node:timers/promises';
    const { log } = console;
    const fail = (message) => () => { throw new Error(message); };
    const hang = () => new Promise(() => {});
    const forEver = ({ signal }) => sleep(1e6, 0, { signal });
    const stayAlive = () => setInterval(() => {}, 1000);
    const send = (signal) => process.kill(process.pid, signal);
    const shutdown = new m.Shutdown();
    ${code}`,
    options,
  );
const run = (code) => program(code).exit;
const messagesIn = (text) => text.match(/(?<=Error[^:\n]*: )(?!\d+ errors?$).*/gm);

describe('an uncaught error under runMain', () => {
  test.each([
    [`Promise.reject(new Error('stray'))`, 'stray'],
    [`createReadStream('no such file')`, expect.stringContaining('ENOENT')],
  ])('%s is printed after the first failure, and the cleanups run', async (crash, message) => {
    const { code, stdout, stderr } = await run(`
      stayAlive();
      await m.runMain((group) => {
        group.defer((error) => log('cleaned', error.errors.length));
        group.go(fail('first'));
        group.go(forEver);
        setImmediate(() => ${crash});
      }, { ignore: { code: 'ENOENT' } });`);
    expect([code, stdout, messagesIn(stderr)]).toEqual([1, 'cleaned 2\n', ['first', message]]);
  });

  test('ends the process, and names whatever hangs', async () => {
    const { code, stdout, stderr } = await run(`
      stayAlive();
      await m.runMain((group) => {
        group.defer(hang, { label: 'last' });
        group.defer(() => log('cleaned'));
        group.defer(hang, { label: 'cleanup' });
        group.go(hang, { label: 'task' });
        setImmediate(fail('crash'));
      });`);
    expect([code, stdout, stderr]).toEqual([1, 'cleaned\n', expect.stringMatching(/crash[^]*task[^]*cleanup[^]*last/)]);
  });

  test.each(['on', 'once'])("is left to the program's own listener, added by %s", async (method) => {
    const result = await run(`
      process.${method}('uncaughtException', (error) => log('own', error.message));
      await m.runMain(async ({ signal }) => { setImmediate(fail('crash')); await sleep(20); log(signal.aborted); });`);
    expect(result).toMatchObject({ code: 0, stdout: 'own crash\nfalse\n', stderr: '' });
  });

  test('that only echoes Ctrl-C is no failure', async () => {
    const body = `(group) => { group.defer(() => sleep(20)); void forEver(group); send('SIGINT'); return forEver(group); }`;
    expect(await run(`await m.runMain(${body});`)).toMatchObject({ code: 130, stderr: '' });
  });
});

describe('listen inside runMain', () => {
  const both = (work) =>
    run(`await m.runMain((group) => {
      shutdown.add('db', () => log('closed')).listen();
      group.defer(() => sleep(50).then(() => log('cleaned')));
      group.go(forEver);
      ${work};
    });`);

  test.each([
    ['a failure and SIGTERM', `group.go(fail('task')); setImmediate(send, 'SIGTERM')`, 1, ['task']],
    ['SIGTERM alone', `send('SIGTERM')`, 0, null],
    [
      'a failure in each',
      `group.go(fail('task')); shutdown.add('x', fail('stop')); send('SIGTERM')`,
      1,
      ['stop', 'task'],
    ],
    ['a crash', `setImmediate(fail('crash'))`, 1, ['crash']],
  ])('%s: the process ends after both, and prints every error', async (_, work, code, messages) => {
    const result = await both(work);
    expect([result.code, result.stdout, messagesIn(result.stderr)]).toEqual([code, 'closed\ncleaned\n', messages]);
  });

  test("a deaf task does not outlast the shutdown's timeout", async () => {
    const { code, stdout, stderr } = await run(`await m.runMain((group) => {
      new m.Shutdown({ timeout: 500 }).listen();
      group.defer(() => log('cleaned'));
      group.go(() => sleep(1e6), { label: 'deaf' });
      send('SIGTERM');
    });`);
    expect([code, stdout, stderr]).toEqual([1, 'cleaned\n', expect.stringContaining('deaf: Error [MERROR_ABANDONED]')]);
  });

  test('a main that has failed and returned keeps its code', async () => {
    const { code } = await run(
      `stayAlive(); await m.runMain(() => (shutdown.listen(), fail('main')())); send('SIGTERM');`,
    );
    expect(code).toBe(1);
  });
});

describe('signals', () => {
  test("an exit that would be 0 keeps the program's code", async () => {
    expect((await run(`stayAlive(); shutdown.listen(); process.exitCode = 3; send('SIGTERM');`)).code).toBe(3);
  });

  test('SIGHUP under runMain cleans up, and exits with 129', async () => {
    const body = `(group) => (group.defer(() => log('cleaned')), send('SIGHUP'), forEver(group))`;
    expect(await run(`await m.runMain(${body});`)).toMatchObject({ code: 129, stdout: 'cleaned\n', stderr: '' });
  });

  test.each([
    ['closes', '', 'SIGHUP\n'],
    [
      'is left to a program that listens',
      `process.on('SIGHUP', () => (log('reload'), send('SIGTERM')));`,
      'reload\nSIGTERM\n',
    ],
  ])('SIGHUP under listen %s', async (_, own, stdout) => {
    const code = `stayAlive(); shutdown.add('x', () => log(shutdown.signal.reason.signal)).listen(); ${own} send('SIGHUP');`;
    expect(await run(code)).toMatchObject({ code: 0, stdout });
  });

  test.each([
    ['proper-lockfile', `await import('proper-lockfile');`],
    ['an execa child', `(await import('execa')).execa('sleep', ['3'], { reject: false }).unref();`],
  ])('SIGHUP cleans up although %s listens through signal-exit', async (_, setup) => {
    const main = `await m.runMain((group) => (group.defer(() => log('cleaned')), send('SIGHUP'), forEver(group))); process.exit();`;
    const service = `stayAlive(); shutdown.add('x', () => log('cleaned')).listen(); send('SIGHUP');`;
    expect(await Promise.all([run(setup + main), run(setup + service)])).toMatchObject([
      { code: 129, stdout: 'cleaned\n' },
      { code: 0, stdout: 'cleaned\n' },
    ]);
  });

  test('with process.exit mocked, each test that emits a signal stops its own program', async () => {
    const { stdout } = await run(`
      for (const n of [1, 2]) {
        new m.Shutdown().add('x', () => log('stopped', n)).listen();
        await new Promise((resolve) => ((process.exit = resolve), process.emit('SIGTERM')));
      }
      for (const n of [3, 4]) await m.runMain((group) => (process.emit('SIGTERM'), log(group.signal.aborted, n)));
      log(process.listenerCount('uncaughtException'));`);
    expect(stdout).toBe('stopped 1\nstopped 2\ntrue 3\ntrue 4\n0\n');
  });

  test('a listener that acts only if it is alone finds that it is', async () => {
    const own = `process.on('SIGHUP', () => process.listenerCount('SIGHUP') === 1 && process.exit(7));`;
    expect((await run(`stayAlive(); shutdown.listen(); ${own} send('SIGHUP');`)).code).toBe(7);
  });

  test.each([
    ['listen', `shutdown.add('x', stop).listen(); send('SIGINT');`, 0],
    ['runMain', `await m.runMain((group) => (group.defer(stop), send('SIGINT'), forEver(group)));`, 130],
  ])('under %s, a signal that is relayed is the same request', async (_, code, exitCode) => {
    const stop = `const timer = stayAlive(), stop = () => (send('SIGINT'), sleep(300).then(() => log('done', clearInterval(timer))));`;
    expect(await run(stop + code)).toMatchObject({ code: exitCode, stdout: 'done undefined\n', stderr: '' });
  });

  test('a second signal during the report still prints the errors', async () => {
    const { child, printed, exit } = program(`
      stayAlive();
      shutdown.add('db', fail('busy')).listen({ report: () => (log('reporting'), hang()) });
      send('SIGTERM');`);
    await printed('reporting');
    insist(child, 'SIGTERM');
    expect(await exit).toMatchObject({ code: 1, stderr: 'MultiError: 1 error\n└─ db: Error: busy\n' });
  });
});

describe("work on the shutdown's signal", () => {
  test.each([
    ['a loop', `const loop = forEver(shutdown); shutdown.add('worker', () => loop)`],
    ['a loop that nothing waits for', `void forEver(shutdown); shutdown.add('x', () => sleep(20))`],
    [
      'a group',
      `const group = new m.Group({ signal: shutdown.signal }); group.go(forEver); shutdown.add('jobs', group)`,
    ],
  ])('%s ends with 0', async (_, work) => {
    expect(await run(`${work}; shutdown.listen(); send('SIGTERM');`)).toMatchObject({ code: 0, stderr: '' });
  });

  test("a stop's own abort is still a failure", async () => {
    const { code } = await run(
      `stayAlive(); shutdown.add('x', () => forEver({ signal: AbortSignal.abort() })).listen(); send('SIGTERM');`,
    );
    expect(code).toBe(1);
  });

  test('sees the crash as the cause', async () => {
    const { stdout } = await run(
      `shutdown.add('x', () => log(shutdown.signal.reason.cause.message)).listen(); setImmediate(fail('E'));`,
    );
    expect(stdout).toBe('E\n');
  });
});

test('a rejection of close that nobody catches is printed once', async () => {
  const { code, stderr } = await run(`stayAlive(); shutdown.add('db', fail('busy')).listen(); void shutdown.close();`);
  expect([code, messagesIn(stderr)]).toEqual([1, ['busy']]);
  expect(stderr).toMatch(/^MultiError: 1 error\n/);
});

describe('start', () => {
  const startUp = (between, options = '') => `
    shutdown.listen(${options});
    await shutdown.start(async (task) => {
      shutdown.add('db', () => log('db closed'));
      ${between};
      shutdown.add('consumer', () => log('consumer closed'), { uses: ['db'] });
    });`;

  test('with SIGTERM in the middle, closes the services added before and after it, in order', async () => {
    expect(
      await run(startUp(`stayAlive(); send('SIGTERM'); await once(task.signal, 'abort'); await sleep(20)`)),
    ).toMatchObject({
      code: 0,
      stdout: 'consumer closed\ndb closed\n',
      stderr: '',
    });
  });

  test.each([
    ['at the top', (code) => code, ''],
    ['with crashes: false', (code) => code, '{ crashes: false }'],
    ['inside runMain', (code) => `await m.runMain(async () => { ${code} });`, ''],
  ])('an echo is a clean exit, %s', async (_, wrap, options) => {
    const code = wrap(startUp(`send('SIGTERM'); await forEver(task)`, options));
    expect(await run(code)).toMatchObject({ code: 0, stdout: 'db closed\n', stderr: '' });
  });

  test.each([
    [`fail('no broker')()`, 'no broker'],
    ['await hang()', expect.stringContaining('can never happen')],
  ])('%s is printed once', async (between, message) => {
    const { code, stdout, stderr } = await run(startUp(between));
    expect([code, stdout, messagesIn(stderr)]).toEqual([1, 'db closed\n', [message]]);
  });
});

describe('an event loop that runs dry', () => {
  test.each([
    [`shutdown.add('db', () => log('closed')).listen()`, 0],
    [`shutdown.add('db', () => (log('closed'), stayAlive())).listen()`, 0],
    [`shutdown.add('db', () => (log('closed'), fail('busy')())).listen()`, 1],
    [`shutdown.add('db', () => log('closed')).listen(); await hang()`, 13],
    [`shutdown.add('db', () => void sleep(20).then(() => log('closed'))).listen(); await hang()`, 13],
    [`shutdown.add('db', () => (log('closed'), void sleep(20).then(fail('late')))).listen()`, 1],
    [`shutdown.add('db', fail('busy')).listen(); await shutdown.close().catch(() => log('closed'))`, 0],
    [`await m.runMain(() => (shutdown.listen(), once(shutdown.signal, 'abort'))); log('closed')`, 0],
  ])('%s exits with %i', async (code, exitCode) => {
    expect(await run(code)).toMatchObject({ code: exitCode, stdout: 'closed\n' });
  });

  test.each([
    ['at once', 'resume()', 1],
    ['from an immediate', 'setImmediate(resume)', 5],
    ['from a timer', 'setTimeout(resume, 10)', 5],
    ['from the thread pool', `pbkdf2('a', 'b', 50_000, 8, 'sha256', resume)`, 5],
  ])('is no stall if another listener resumes the work %s', async (_, how, times) => {
    const result = await run(`
      import { pbkdf2 } from 'node:crypto';
      await m.runMain(async () => {
        for (let n = 0; n < ${times}; n++) await new Promise((resume) => process.once('beforeExit', () => ${how}));
        log('done');
      });`);
    expect(result).toMatchObject({ code: 0, stdout: 'done\n', stderr: '' });
  });

  test('names tasks that wait for a slot for ever', async () => {
    const { code, stderr } = await run(`
      const concurrency = (await import('p-limit')).default(1);
      concurrency(hang);
      await m.runMain((group) => group.go(() => {}), { concurrency });`);
    expect([code, stderr]).toEqual([1, expect.stringContaining('abandoned 1 queued task')]);
  });
});

test.each([
  ['in its call', 'block'],
  ['after an await', '() => sleep(1).then(block)'],
  ['and then goes on waiting', '() => sleep(1).then(block).then(hang)'],
])('a stop that blocks the thread %s is named, and the database gets its reserve', async (_, stop) => {
  const { stdout } = await run(`
    const block = () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1100);
    await new m.Shutdown({ timeout: 1000, reserve: 500 })
      .add('db', () => sleep(5).then(() => log('db closed')))
      .add('http', ${stop}, { uses: ['db'] })
      .close()
      .catch((error) => log(error.message));`);
  expect(stdout).toBe('db closed\n1 error: http: timed out after 1000 ms\n');
});
