import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { insist, script } from '../support/child.js';
import { range } from '../support/control.js';

/** A service in a child process, with its stderr on a pipe. */
async function service(setup: string, listenOptions = '') {
  const running = script(`
    const fail = (message) => () => { throw new Error(message); };
    const hang = () => (console.log('stopping'), new Promise(() => {}));
    const alive = setInterval(() => {}, 1000);
    const shutdown = new m.Shutdown({ label: 'app', timeout: Infinity });
    ${setup};
    shutdown.listen(${listenOptions});
    console.log('ready');`);
  await running.printed('ready');
  return running;
}

async function terminated(setup: string, listenOptions = '') {
  const { child, exit } = await service(setup, listenOptions);
  child.kill('SIGTERM');
  return await exit;
}

test.each(['SIGTERM', 'SIGINT', 'SIGHUP'])('%s closes, and a clean stop exits with 0', async (signal) => {
  const options = signal === 'SIGHUP' ? `{ signals: ['SIGHUP', 'SIGHUP'] }` : '';
  const { child, exit } = await service(`shutdown.add('db', () => console.log('closed'))`, options);
  child.kill(signal);
  expect(await exit).toMatchObject({ code: 0, stdout: 'ready\nclosed\n', stderr: '' });
});

test('a failure is printed, and exits with 1', async () => {
  expect(await terminated(`shutdown.add('db', fail('busy'))`)).toMatchObject({
    code: 1,
    stderr: 'MultiError: app: 1 error\n└─ db: Error: busy\n',
  });
});

test('a report that is larger than the pipe arrives whole', async () => {
  const { child, exit, printed } = await service(`
    for (let n = 0; n < 200; n++) shutdown.add('s' + n, fail('x'.repeat(5000) + n));
    shutdown.add('last', () => setImmediate(console.log, 'printing'))`);
  child.stderr.pause();
  child.kill('SIGTERM');
  await printed('printing');
  child.stderr.resume();
  const { code, stderr } = await exit;
  expect([code, range(200).filter((n) => !stderr.includes(`s${n}: Error: ${'x'.repeat(5000)}${n}\n`))]).toEqual([
    1,
    [],
  ]);
});

test('a stderr that nobody reads any more does not stop the exit', async () => {
  const { child, exit } = await service(`shutdown.add('db', fail('busy'))`);
  await once(child.stderr.destroy(), 'close');
  child.kill('SIGTERM');
  expect((await exit).code).toBe(1);
});

test('a second signal exits at once, and names what was still stopping', async () => {
  const { child, exit, printed } = await service(
    `shutdown.add('db', () => {}).add('cache', fail('busy')).add('http', hang, { uses: ['db'] })`,
  );
  child.kill('SIGTERM');
  await printed('stopping');
  insist(child, 'SIGTERM');
  const { code, stderr } = await exit;
  expect([code, ...stderr.split('\n')]).toEqual([
    1,
    'MultiError: app: 3 errors',
    '├─ cache: Error: busy',
    '├─ db: Error [MERROR_ABANDONED]: still waiting for its users at a second signal (SIGTERM)',
    '└─ http: Error [MERROR_ABANDONED]: still stopping at a second signal (SIGTERM)',
    '',
  ]);
});

test('a stop that hangs while the event loop runs dry is named, and the rest still stop', async () => {
  const { code, stdout, stderr } = await terminated(`
    shutdown.add('db', () => console.log('closed')).add('http', () => (clearInterval(alive), hang()), { uses: ['db'] })`);
  expect([code, stdout]).toEqual([1, 'ready\nstopping\nclosed\n']);
  expect(stderr).toContain('http: Error [MERROR_ABANDONED]');
});

describe('an uncaught error', () => {
  test.each([
    ['uncaughtException', `setImmediate(fail('crash'))`],
    ['unhandledRejection', `setImmediate(async () => fail('crash')())`],
  ])('closes, and is in the report as %s, with its stack', async (origin, crash) => {
    const { code, stderr } = await (await service(`shutdown.add('db', fail('busy')); ${crash}`)).exit;
    expect(code).toBe(1);
    expect(stderr).toMatch(new RegExp(`2 errors\n├─ ${origin}: Error: crash\n│ +at [^]*└─ db: Error: busy`));
  });

  test('during closing is in the report', async () => {
    const { code, stderr } = await terminated(
      `shutdown.add('db', () => new Promise((done) => (setImmediate(fail('crash')), setImmediate(done))))`,
    );
    expect([code, stderr]).toEqual([1, expect.stringContaining('uncaughtException: Error: crash')]);
  });

  test('is left to Node with crashes: false', async () => {
    const { code, stdout } = await (
      await service(
        `shutdown.add('db', () => console.log('closed')); setImmediate(fail('crash'))`,
        '{ crashes: false }',
      )
    ).exit;
    expect([code, stdout]).toEqual([1, 'ready\n']);
  });
});

describe('report', () => {
  test('is awaited, in place of the default', async () => {
    const report = '{ report: async (error) => { await new Promise(setImmediate); console.log(error.message); } }';
    expect(await terminated(`shutdown.add('db', fail('busy'))`, report)).toMatchObject({
      code: 1,
      stdout: 'ready\napp: 1 error: db: busy\n',
      stderr: '',
    });
  });

  test.each([
    ['throws', `fail('no log')`, 'report callback: Error: no log'],
    ['hangs', 'hang', 'report callback: TimeoutError: timed out after 3000 ms'],
  ])('that %s leaves the whole report on stderr', async (_, report, trouble) => {
    const { code, stderr } = await terminated(`shutdown.add('db', fail('busy'))`, `{ report: ${report} }`);
    expect([code, stderr]).toEqual([1, `MultiError: app: 2 errors\n├─ db: Error: busy\n└─ ${trouble}\n`]);
  });

  test('does not keep a crash from stderr', async () => {
    const { exit } = await service(`setImmediate(fail('crash'))`, '{ report: (error) => console.log(error.message) }');
    const { code, stdout, stderr } = await exit;
    expect([code, stdout, stderr.match(/Error: crash\n +at /g)?.length]).toEqual([
      1,
      'ready\napp: 1 error: uncaughtException: crash\n',
      1,
    ]);
  });

  test('that crashes later has that crash printed', async () => {
    const report = `{ report: () => new Promise((done) => (setImmediate(fail('crash')), setImmediate(done))) }`;
    expect((await terminated(`shutdown.add('db', fail('busy'))`, report)).stderr).toContain('Error: crash');
  });
});
