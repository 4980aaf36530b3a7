// Node's own objects, on real sockets, files and processes. No keep-alive ever times out here, so a wait for one hangs.
import { execFileSync } from 'node:child_process';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { createWriteStream, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { connect as connectTls } from 'node:tls';
import express from 'express';
import Koa from 'koa';
import { Group, Shutdown, withGroup } from 'merror';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { listen } from '../../examples/demo-site.js';
import { script } from '../support/child.js';
import { gate, idle, lines, range, rejection } from '../support/control.js';

const folder = mkdtempSync(join(tmpdir(), 'merror-test-'));
afterAll(() => rmSync(folder, { recursive: true }));

const newCertificate =
  'req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key -out cert';
execFileSync('openssl', newCertificate.split(' '), { cwd: folder, stdio: 'ignore' });
const [key, cert] = ['key', 'cert'].map((name) => readFileSync(join(folder, name)));

const stopping = (resource, options = {}) => new Shutdown({ timeout: Infinity, ...options }).add('it', resource);

/** Each takes a resource, and gives the function that stops it. */
const WAYS = {
  add(resource) {
    const shutdown = stopping(resource);
    return () => shutdown.close();
  },
  defer: (resource) => () => withGroup((group) => group.defer(resource)),
};

async function start(secure, handler) {
  const server = secure ? https.createServer({ key, cert }, handler) : http.createServer(handler);
  server.keepAliveTimeout = 0;
  const { port } = new URL(await listen(server));
  const client = secure ? https : http;
  const agent = new client.Agent({ keepAlive: true, ca: cert });
  onTestFinished(() => (agent.destroy(), server.closeAllConnections()));
  const open = async () => (await once(client.get({ host: '127.0.0.1', port, agent }), 'response'))[0];
  return { server, port: Number(port), open, get: () => open().then(text) };
}

describe.each([
  ['HTTP', false],
  ['HTTPS', true],
])('an %s server', (_, secure) => {
  describe.each(Object.entries(WAYS))('in %s', (_way, prepare) => {
    test.each([
      ['has not begun', () => {}],
      ['has begun', (response) => response.flushHeaders()],
    ])('ends with a keep-alive request whose answer %s', async (_name, begin) => {
      const arrived = gate();
      const { server, get } = await start(secure, (_request, response) => (begin(response), arrived.open(response)));
      const stop = prepare(server);
      const answer = get();
      const response = await arrived;
      const stopped = stop();
      expect([await Promise.race([stopped, idle().then(() => 'waits')]), server.listening]).toEqual(['waits', false]);
      response.end('done');
      expect([await answer, await stopped]).toEqual(['done', undefined]);
    });

    test('is held up by no idle or silent connection', async () => {
      const { server, port, get } = await start(secure, (_request, response) => response.end());
      const stop = prepare(server);
      const silent = [
        connect(port, '127.0.0.1'),
        ...(secure ? [connectTls({ port, host: '127.0.0.1', ca: cert })] : []),
      ];
      const closed = silent.map(
        (socket) =>
          new Promise((resolve) =>
            socket
              .on('error', () => {})
              .resume()
              .on('close', resolve),
          ),
      );
      await get();
      await stop();
      expect(await Promise.all(closed)).toHaveLength(silent.length);
    });
  });

  test('cuts no request of busy clients, and serves none after the end', async () => {
    let served = 0;
    const busy = gate();
    const { server, get } = await start(
      secure,
      (_request, response) => (++served === 200 && busy.open(), response.end('ok')),
    );
    const shutdown = stopping(server);
    const proxy = async () => {
      for (let left = 100_000; left > 0; left--) await get();
    };
    const ends = range(8).map(() => rejection(proxy()));
    await busy;
    await shutdown.close();
    const total = served;
    expect([new Set((await Promise.all(ends)).map(({ code }) => code)), served]).toEqual([
      new Set(['ECONNREFUSED']),
      total,
    ]);
  });

  test('does not cut a large answer that a slow client is still reading', async () => {
    const { server, open } = await start(secure, (_request, response) => response.end(Buffer.alloc(2 ** 25)));
    const response = await open();
    const stopped = stopping(server).close();
    // Longer than it takes a connection to count as idle.
    await new Promise((resolve) => setTimeout(resolve, 350));
    expect([(await text(response)).length, await stopped]).toEqual([2 ** 25, undefined]);
  });

  test.each(['before', 'after'])(
    'added %s an event stream and a WebSocket connect cuts them at its deadline',
    async (when) => {
      const { server, port, open } = await start(secure, (_request, response) => response.write('data: 1\n\n'));
      new WebSocketServer({ server }).on('error', () => {});
      const add = () => new Shutdown().add('http', server, { timeout: 100 });
      const early = when === 'before' ? add() : undefined;
      const socket = new WebSocket(`${secure ? 'wss' : 'ws'}://127.0.0.1:${port}`, { ca: cert });
      const [events] = await Promise.all([open(), once(socket, 'open')]);
      const cut = Promise.all([once(socket, 'close'), rejection(text(events))]);
      expect(lines(await rejection((early ?? add()).close()))).toEqual(['http: timed out after 100 ms']);
      expect((await cut)[1].code).toBe('ECONNRESET');
    },
  );
});

test.each([
  ['plain', () => http2.createServer(), 'http'],
  ['secure', () => http2.createSecureServer({ key, cert, allowHTTP1: true }), 'https'],
])('a %s HTTP/2 server finishes its streams, and closes its sessions', async (_, create, scheme) => {
  const server = create();
  const shutdown = stopping(server);
  const origin = (await listen(server)).replace('http', scheme);
  const [unused, session] = range(2).map(() => http2.connect(origin, { ca: cert }));
  await once(unused, 'remoteSettings');
  const answer = text(session.request());
  const [stream] = await once(server, 'stream');
  const stopped = shutdown.close();
  await once(session, 'goaway');
  stream.respond();
  stream.end('done');
  expect([await answer, await stopped]).toEqual(['done', undefined]);
});

test.each([
  ['returns', (server) => () => server.close()],
  ['resolves with', (server) => async () => server.close()],
])('a server that a stop closes and %s is waited for', async (_, stop) => {
  const arrived = gate();
  const { server, get } = await start(false, (_request, response) => arrived.open(response));
  const onClose = vi.fn();
  server.on('close', onClose);
  const answer = get();
  const response = await arrived;
  const stopped = stopping(stop(server)).close();
  expect(await Promise.race([stopped, idle().then(() => 'waits')])).toBe('waits');
  response.end('done');
  expect([await answer, await stopped, await stopping(server).close()]).toEqual(['done', undefined, undefined]);
  expect(onClose).toHaveBeenCalledOnce();
});

describe.each([...Object.entries(WAYS), ['a stop that ends it', (stream) => WAYS.add(() => stream.end())]])(
  'a file stream in %s',
  (way, prepare) => {
    test('is flushed', async () => {
      const stream = createWriteStream(join(folder, way));
      await once(stream, 'ready');
      for (const _ of range(1000)) stream.write('0123456789');
      await prepare(stream)();
      expect([readFileSync(join(folder, way)).length, stream.closed]).toEqual([10_000, true]);
    });

    test('that cannot be written is a failure', async () => {
      const stream = createWriteStream(join(folder, 'no such folder', 'file'));
      stream.write('lost');
      expect((await rejection(prepare(stream)())).errors[0].code).toBe('ENOENT');
    });
  },
);

test('a server that has not begun to listen never does', async () => {
  const server = http.createServer();
  const shutdown = stopping(server);
  const stopped = shutdown.close();
  server.listen(0, 'localhost');
  await stopped;
  await lookup('localhost').then(idle);
  expect(server.listening).toBe(false);
});

test("a resource's own dispose method is left to do the work", async () => {
  const dispose = vi.fn();
  await stopping(Object.assign(http.createServer(), { [Symbol.asyncDispose]: dispose })).close();
  expect(dispose).toHaveBeenCalledOnce();
});

describe('a child process', () => {
  async function child(onSigterm) {
    const running = script(
      `setInterval(() => {}, 1000); ${onSigterm && `process.on('SIGTERM', ${onSigterm})`}; console.log('ready');`,
    );
    await running.printed('ready');
    return running;
  }

  test.each([
    ['dies of the signal', '', null, []],
    ['exits with 0', '() => setTimeout(process.exit, 50, 0)', 0, []],
    ['exits with 143', '() => process.exit(143)', 143, []],
    ['exits with 3', '() => setTimeout(process.exit, 50, 3)', 3, [expect.stringMatching(/^it: .*exited with code 3/)]],
    ['is killed', `() => process.kill(process.pid, 'SIGKILL')`, null, [expect.stringContaining('ended by SIGKILL')]],
  ])('that %s is waited for, and once it has exited is not', async (_, onSigterm, code, failures) => {
    const { child: it } = await child(onSigterm);
    expect(
      lines(
        await stopping(it)
          .close()
          .catch((error) => error),
      ),
    ).toEqual(failures);
    expect([it.exitCode, await stopping(it).close()]).toEqual([code, undefined]);
  });

  test('that ignores the signal is killed at the deadline', async () => {
    const { child: it, exit } = await child('() => {}');
    expect(lines(await rejection(stopping(it, { timeout: 50 }).close()))).toEqual(['it: timed out after 50 ms']);
    expect((await exit).signal).toBe('SIGKILL');
  });
});

test("a cluster's workers are stopped, and one that exits badly is named", async () => {
  const file = join(folder, 'worker.cjs');
  writeFileSync(
    file,
    `setInterval(() => {}, 1000); process.on('SIGTERM', () => process.exit(Number(process.env.CODE))); process.send('up');`,
  );
  const { stdout } = await script(`
    import cluster from 'node:cluster';
    import { once } from 'node:events';
    cluster.setupPrimary({ exec: ${JSON.stringify(file)}, execArgv: [] });
    cluster.on('exit', (worker) => worker.exitedAfterDisconnect || console.log('would fork again'));
    const workers = [0, 3].map((CODE) => cluster.fork({ CODE }));
    await Promise.all(workers.map((worker) => once(worker, 'message')));
    await new m.Shutdown().add('a', workers[0]).add('b', workers[1]).close().catch((error) => console.log(error.message));`)
    .exit;
  expect(stdout).toMatch(/^1 error: b: process \d+ exited with code 3 as it stopped\n$/);
});

test.each([express(), new Koa()])('an app is refused at once, and the server is named', (app) => {
  expect(() => stopping(app)).toThrow('stop must be the server that `app.listen()` returns');
  expect(() => new Group().defer(app)).toThrow('cleanup must be the server');
});

describe('during the drain', () => {
  /** A raw client that is connected before the drain begins. */
  async function draining(handler, beforeDrain = async (_socket) => {}) {
    const { server, port } = await start(false, handler);
    const shutdown = stopping(server);
    const socket = connect(port, '127.0.0.1');
    await once(server, 'connection');
    const received = text(socket);
    await beforeDrain(socket);
    const closed = shutdown.close();
    await idle();
    return { socket, received: closed.then(() => received) };
  }
  const request = (path) => `POST /${path} HTTP/1.1\r\nhost: test\r\ncontent-length: 1\r\n\r\nx`;

  test.each([
    [[['a', 'b']], ['a: b']],
    [
      ['set-cookie', 'a=1', 'set-cookie', 'b=2'],
      ['set-cookie: a=1', 'set-cookie: b=2'],
    ],
  ])('writeHead takes %j as at any other time', async (headers, expected) => {
    const { socket, received } = await draining((_, response) => response.writeHead(200, headers).end());
    socket.write(request(0));
    expect((await received).split('\r\n')).toEqual(expect.arrayContaining([...expected, 'Connection: close']));
  });

  test.each([
    ['are answered at once', false, (answer) => answer()],
    ['are answered later', false, (answer) => idle().then(answer)],
    ['came before it', true, (answer) => setTimeout(() => answer(), 60)],
  ])('three pipelined requests that %s all get their answers', async (_, isEarly, when) => {
    const [all, requests] = [gate(), range(3).map(request).join('')];
    const handler = ({ url }, response) => (url === '/2' && all.open(), when(() => response.end(`answer ${url}`)));
    const { socket, received } = await draining(
      handler,
      async (early) => isEarly && (early.write(requests), await all),
    );
    if (!isEarly) socket.write(requests);
    expect((await received).match(/answer \/\d/g)).toEqual(range(3).map((n) => `answer /${n}`));
  });

  test('a request that comes after the last answer has begun is not run', async () => {
    const [first, urls] = [gate(), []];
    const { socket, received } = await draining(
      ({ url }, response) => (urls.push(url), response.write('x'), first.open(response)),
    );
    socket.write(request(0));
    const response = await first;
    const { bytesRead } = response.socket;
    socket.write(request(1));
    while (response.socket.bytesRead === bytesRead) await idle();
    await idle().then(() => response.end());
    expect([(await received).match(/HTTP\/1.1 200/g).length, urls]).toEqual([1, ['/0']]);
  });

  test("a stop that blocks the thread does not cost a keep-alive client's next request", async () => {
    const { server, get } = await start(false, (_request, response) => response.end('ok'));
    await get();
    let next;
    function block() {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
      next = get();
    }
    await stopping(server).add('blocker', block).close();
    expect(await next).toBe('ok');
  });
});

test('a child that has had SIGTERM already gets no second one', async () => {
  const { child, printed, exit } = script(`
    setInterval(() => {}, 1000);
    process.on('SIGTERM', () => (console.log('told'), setTimeout(process.exit, 200)));
    console.log('ready');`);
  await printed('ready');
  child.kill();
  await printed('told');
  await stopping(child).close();
  expect((await exit).stdout).toBe('ready\ntold\n');
});

test('in a service, SIGTERM ends with the last request', async () => {
  const { child, printed, exit } = script(`
    const server = (await import('node:http')).createServer({ keepAliveTimeout: 1e6 }, (_, response) => {
      shutdown.signal.addEventListener('abort', () => setTimeout(() => response.end('done'), 100));
      console.log('in flight');
    });
    const shutdown = new m.Shutdown({ timeout: Infinity }).add('http', server);
    shutdown.listen();
    server.listen(0, '127.0.0.1', () => console.log(server.address().port));`);
  const answer = fetch(`http://127.0.0.1:${Number(await printed('\n'))}`);
  await printed('in flight');
  child.kill('SIGTERM');
  expect([await (await answer).text(), await exit]).toEqual(['done', expect.objectContaining({ code: 0, stderr: '' })]);
});
