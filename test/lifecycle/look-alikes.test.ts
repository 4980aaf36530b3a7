// Real clients that look like something which `add` and `defer` can stop. A warning comes once for a process, so each
// of those tests has its own.
import { Group, Shutdown } from 'merror';
import { Server } from 'socket.io';
import { describe, expect, test } from 'vitest';
import { script } from '../support/child.js';
import { serveMysql } from '../support/mysql.js';

const warningsIn = (stderr) => stderr.match(/(?<=\[MERROR_SUSPECT_USE\] Warning: ).*/g) ?? [];

/** The function that a warning says to pass. */
const remedyIn = (stderr) => /Pass `(.*)`/.exec(stderr)[1];

describe.each([
  ['add', "The service 'it'", `new m.Shutdown({ timeout: 3000 }).add('it', resource).close()`],
  ['defer', 'A cleanup', `m.withGroup((group) => group.defer(resource))`],
])('in %s', (_, subject, stopping) => {
  const run = (code) =>
    script(`const stop = (resource) => ${stopping}.then(() => 'stopped', (error) => error.first.message);\n${code}`)
      .exit;

  test('knex gets one warning, sends no query and fails, and the function that the warning names closes it', async () => {
    const queries = [];
    const connection = await serveMysql((sql) => queries.push(sql));
    const connected = `import knex from 'knex';
      const client = knex({ client: 'mysql2', version: '8.0.0', connection: ${JSON.stringify(connection)} });
      await client.raw('do 1');`;
    const { stdout, stderr } = await run(
      `${connected} await stop(client); console.log(await stop(client)); await client.destroy();`,
    );
    expect(stdout).toMatch(/must be `\(\) => client.destroy\(\)`, and not the client/);
    expect(warningsIn(stderr)).toEqual([
      expect.stringContaining(`${subject} is a function that has the method destroy`),
    ]);
    expect(queries).toEqual(['do 1']);

    const mended = await run(`${connected} console.log(await stop(${remedyIn(stderr)}), client.client.pool);`);
    expect(mended).toMatchObject({ code: 0, stdout: 'stopped undefined\n', stderr: '' });
  });

  test('a real stop that happens to have an end method is warned of, and still called and awaited', async () => {
    const { stdout, stderr } = await run(`
      const flush = () => new Promise((resolve) => setImmediate(resolve)).then(() => console.log('flushed'));
      console.log(await stop(Object.assign(flush, { end: () => console.log('ended') })));`);
    expect([stdout, remedyIn(stderr)]).toEqual(['flushed\nstopped\n', '() => client.end()']);
  });

  const withZx = (command, code) =>
    run(`import { once } from 'node:events';
      import { $ } from 'zx';
      const job = $\`echo up; ${command}\`;
      await once(job.stdout, 'data');
      ${code}`);

  test('a zx process gets one warning and times out, and the function that the warning names stops it', async () => {
    const { stdout, stderr, code } = await withZx(
      'exec sleep 60',
      `const { finalize } = job;
      job.finalize = () => console.log('finalized');
      console.log(await stop(job));
      Object.assign(job, { finalize }).nothrow().child.kill();`,
    );
    expect([code, stdout, warningsIn(stderr)]).toEqual([
      0,
      expect.stringMatching(/^timed out after .*\n$/),
      [expect.stringContaining(`${subject} is both a stream and a promise`)],
    ]);

    const stopTwice = `for (const _ of [1, 2]) console.log(await stop(${remedyIn(stderr)}), job.child.signalCode);`;
    expect(await withZx('exec sleep 60', stopTwice)).toMatchObject({
      code: 0,
      stdout: 'stopped SIGTERM\nstopped SIGTERM\n',
      stderr: expect.not.stringContaining('MERROR'),
    });
  });

  test.each([
    ['ends with its input', 'cat', ''],
    ['has exited already', 'true', 'await job;'],
  ])('a zx process that %s has stopped', async (_name, command, before) => {
    const { stdout } = await withZx(command, `${before} console.log(await stop(job), job.output.exitCode);`);
    expect(stdout).toBe('stopped 0\n');
  });
});

test('a socket.io server is refused with the function that closes it, and is not taken for an app', () => {
  const advice = 'a function or a disposable object (pass `() => client.close()`)';
  expect(() => new Shutdown().add('io', new Server())).toThrow(advice);
  expect(() => new Group().defer(new Server())).toThrow(advice);
});
