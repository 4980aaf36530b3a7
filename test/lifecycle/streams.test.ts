// Streams that are given to `add` and `defer`, on real files, sockets and children.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createWriteStream, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough, pipeline, Writable } from 'node:stream';
import { createGzip, gunzipSync } from 'node:zlib';
import { Shutdown, withGroup } from 'merror';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { script } from '../support/child.js';
import { fakeTimers, gate, idle, lines, range, rejection } from '../support/control.js';

const folder = mkdtempSync(join(tmpdir(), 'merror-test-'));
afterAll(() => rmSync(folder, { recursive: true }));

const DATA = randomBytes(1_000_000);

function add(resources) {
  const shutdown = new Shutdown({ timeout: Infinity });
  for (const [at, resource] of resources.entries()) shutdown.add(`s${at}`, resource);
  return shutdown.close();
}
const defer = (resources) => withGroup((group) => resources.forEach((resource) => group.defer(resource)));

let files = 0;
function zipping(join_ = (gzip, file) => gzip.pipe(file), path = join(folder, `${files++}.gz`)) {
  const [gzip, file] = [createGzip(), createWriteStream(path)];
  join_(gzip, file);
  gzip.write(DATA);
  return { gzip, file, written: () => gunzipSync(readFileSync(path)).length };
}

async function peer(onSocket) {
  const server = createServer({ allowHalfOpen: true }, onSocket);
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return connect(server.address().port, '127.0.0.1');
}

describe.each([
  ['add', add],
  ['defer', defer],
])('in %s', (_, stop) => {
  describe.each([
    ['pipe', undefined],
    ['pipeline', (gzip, file) => pipeline(gzip, file, () => {})],
    ['a third stream', (gzip, file) => gzip.pipe(new PassThrough()).pipe(file)],
  ])('gzip and a file that are joined by %s', (_how, connectThem) => {
    test.each([
      ['in that order', ({ gzip, file }) => [gzip, file]],
      ['in the other order', ({ gzip, file }) => [file, gzip]],
      ['as gzip alone', ({ gzip }) => [gzip]],
      ['as a function', ({ gzip }) => [() => gzip.end()]],
      ['as the file and a function', ({ gzip, file }) => [file, () => gzip.end()]],
    ])('lose no byte, given %s', async (_name, given) => {
      const streams = zipping(connectThem);
      await stop(given(streams));
      expect([streams.written(), streams.file.closed]).toEqual([DATA.length, true]);
    });
  });

  test.each([1, 2])('a file that cannot be written is one failure, with %i given', async (count) => {
    const { gzip, file } = zipping(undefined, join(folder, 'no such folder', 'file'));
    expect((await rejection(stop([gzip, file].slice(0, count)))).errors.map(({ code }) => code)).toEqual(['ENOENT']);
  });

  test('a transform that nobody reads is only disposed of', async () => {
    const gzip = createGzip();
    gzip.write(DATA);
    await stop([gzip]);
    expect(gzip.destroyed).toBe(true);
  });

  test.each([
    ['is silent', () => {}],
    ['answers each chunk', (socket) => socket.write('ok')],
  ])('a socket whose peer %s delivers all of 20 MB', async (_name, answer) => {
    const received = gate();
    const socket = await peer((other) => {
      other.on('data', () => answer(other)).on('error', received.fail);
      other.on('end', () => (received.open(other.bytesRead), other.end()));
    });
    socket.write(Buffer.alloc(20_000_000));
    await stop([socket]);
    expect([await received, socket.destroyed]).toEqual([20_000_000, true]);
  });

  test("a child's stdin is delivered", async () => {
    const { child, exit } = script(
      `console.log((await (await import('node:stream/consumers')).buffer(process.stdin)).length)`,
      {
        stdin: 'pipe',
      },
    );
    child.stdin.write(DATA);
    await stop([child.stdin]);
    expect((await exit).stdout).toBe('1000000\n');
  });
});

test.each([
  ['nothing', []],
  ['gzip', ['gzip']],
])('in a shutdown, a file that uses %s gets what is written to gzip until that stops', async (_, uses) => {
  const { gzip, file, written } = zipping();
  const late = () =>
    idle()
      .then(idle)
      .then(() => void gzip.write(DATA));
  const shutdown = new Shutdown({ timeout: Infinity }).add('gzip', gzip).add('file', file, { uses });
  await shutdown.add('writer', late, { uses: uses.length > 0 ? ['file'] : ['gzip'] }).close();
  expect(written()).toBe(2 * DATA.length);
});

test('in defer, a slow stream is waited for, and 5 s without progress is a failure', async () => {
  fakeTimers();
  const stream = new Writable({ write: (chunk, _, done) => String(chunk) !== '3' && setTimeout(done, 4000) });
  for (const n of range(5)) stream.write(String(n));
  const running = rejection(defer([stream]));
  await idle();
  await vi.advanceTimersByTimeAsync(16_900);
  expect(await Promise.race([running, idle()])).toBeUndefined();
  await vi.advanceTimersByTimeAsync(600);
  expect([lines(await running), stream.destroyed]).toEqual([
    [expect.stringContaining('timed out after 5000 ms')],
    true,
  ]);
});

test('in defer, a function that ends a stream which is gone already has not failed', async () => {
  const stream = new Writable().on('error', () => {}).destroy(new Error('the client has left'));
  await expect(
    defer([() => Object.defineProperty(stream.end(), 'writableEnded', { value: true })]),
  ).resolves.toBeUndefined();
});
