// Streams that are given to `add` and `defer`, on real files, sockets and children.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, createReadStream, createWriteStream, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough, pipeline, Writable } from 'node:stream';
import { crc32, createGzip, deflateSync, gunzipSync } from 'node:zlib';
import archiver from 'archiver';
import { Shutdown, withGroup } from 'merror';
import { Minipass } from 'minipass';
import PDFDocument from 'pdfkit';
import pino from 'pino';
import readableStream3 from 'readable-stream3';
import streamx from 'streamx';
import tar from 'tar-stream';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import winston from 'winston';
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

/** A PNG of one pixel with an alpha channel, which pdfkit embeds only after it has unzipped it in the background. */
function transparentPng() {
  const uint32 = (value) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex');
  const chunk = (type, data) => {
    const body = Buffer.concat([Buffer.from(type), data]);
    return Buffer.concat([uint32(data.length), body, uint32(crc32(body))]);
  };
  return Buffer.concat([
    Buffer.from('89504e470d0a1a0a', 'hex'),
    chunk('IHDR', Buffer.from('00000001000000010806000000', 'hex')),
    chunk('IDAT', deflateSync(Buffer.from([0, 1, 2, 3, 4]))),
    chunk('IEND', Buffer.alloc(0)),
  ]);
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

  describe.each([
    ['streamx', () => new streamx.Transform()],
    ['minipass', () => new Minipass()],
    ['readable-stream 3', () => new readableStream3.PassThrough()],
  ])('a transform of %s that is piped to a file', (_name, make) => {
    function piped(path = join(folder, `${files++}.bin`)) {
      const [stream, file] = [make(), createWriteStream(path)];
      stream.pipe(file);
      for (const at of range(100)) stream.write(DATA.subarray(at * 10_000, (at + 1) * 10_000));
      return { stream, file, path };
    }

    test.each([
      ['alone', ({ stream }) => [stream]],
      ['as a function', ({ stream }) => [() => stream.end()]],
      ['before the file', ({ stream, file }) => [stream, file]],
      ['after the file', ({ stream, file }) => [file, stream]],
    ])('loses no byte, given %s', async (_how, given) => {
      const streams = piped();
      await stop(given(streams));
      expect(readFileSync(streams.path).equals(DATA)).toBe(true);
    });

    test('fails if the file does', async () => {
      const { stream } = piped(join(folder, 'no such folder', 'file'));
      expect((await rejection(stop([stream]))).errors.map(({ code }) => code)).toEqual(['ENOENT']);
    });
  });

  describe.each([
    [
      'archiver',
      () => archiver('zip').append(DATA, { name: 'data' }),
      (file) => file.at(-22) === 0x50 && file.at(-19) === 6,
    ],
    [
      'tar-stream',
      () => {
        const pack = tar.pack();
        pack.entry({ name: 'data' }, DATA);
        return pack;
      },
      (file) => file.subarray(-1024).every((byte) => byte === 0),
    ],
  ])('an archive of %s', (_name, make, hasTrailer) => {
    test.each([
      ['that was not finalized', (archive) => [archive]],
      ['that was finalized', (archive) => (void archive.finalize(), [archive])],
      ['and its file', (archive, file) => [archive, file]],
    ])('%s is whole', async (_how, given) => {
      const [path, archive, onError] = [join(folder, `${files++}.zip`), make(), vi.fn()];
      await stop(given(archive.on('error', onError), archive.pipe(createWriteStream(path))));
      const file = readFileSync(path);
      expect([file.length > DATA.length, hasTrailer(file), onError.mock.calls]).toEqual([true, true, []]);
    });
  });

  describe.each([
    ['text', (doc) => range(30).forEach((page) => doc.addPage().text(`page ${page}`))],
    ['an image', (doc) => doc.image(transparentPng())],
  ])('a PDF document with %s that is piped to a file', (_name, fill) => {
    function piped(path = join(folder, `${files++}.pdf`)) {
      const [doc, file] = [new PDFDocument(), createWriteStream(path)];
      doc.pipe(file);
      fill(doc);
      return { doc, file, path };
    }

    test.each([
      ['alone', ({ doc }) => [doc]],
      ['before its file', ({ doc, file }) => [doc, file]],
      ['after its file', ({ doc, file }) => [file, doc]],
      ['just after its end was called', ({ doc }) => (doc.end(), [doc])],
      ['once its end was read', ({ doc }) => (doc.end(), once(doc, 'close').then(() => [doc]))],
      ['once its file has closed', ({ doc, file }) => (doc.end(), once(file, 'close').then(() => [doc]))],
      ['as a function that ends and returns it', ({ doc }) => [() => (doc.end(), doc)]],
    ])('is whole, given %s', async (_how, given) => {
      const streams = piped();
      const end = vi.spyOn(streams.doc, 'end');
      await stop(await given(streams));
      expect([readFileSync(streams.path, 'latin1').slice(-6), end.mock.calls.length]).toEqual(['%%EOF\n', 1]);
    });

    test('fails if the file does', async () => {
      const { doc } = piped(join(folder, 'no such folder', 'file'));
      expect((await rejection(stop([doc]))).errors.map(({ code }) => code)).toEqual(['ENOENT']);
    });

    test('is not ended by a function that only writes to it, and so returns it', async () => {
      const { doc } = piped();
      const end = vi.spyOn(doc, 'end');
      await stop([() => doc.text('bye')]);
      expect(end).not.toHaveBeenCalled();
      await stop([doc]);
    });
  });

  test('a PDF document that is not piped is only disposed of', async () => {
    const doc = new PDFDocument().on('data', () => {});
    const end = vi.spyOn(doc, 'end');
    await stop([doc]);
    expect([doc.destroyed, end.mock.calls]).toEqual([true, []]);
  });

  test("a file's read stream, whose end is a number, is only disposed of", async () => {
    const source = createReadStream('/dev/zero');
    source.pipe(new Writable({ write: () => {} }));
    await stop([source]);
    expect(source.destroyed).toBe(true);
  });

  test('a transform that has been read to its end is done only when its destination is', async () => {
    const [transform, written] = [new PassThrough(), gate()];
    const sink = transform.pipe(new Writable({ write: (_chunk, _encoding, done) => void written.then(done) }));
    await once(transform.end('x'), 'close');
    const stopped = stop([transform]).then(() => sink.writableFinished);
    await idle().then(written.open);
    expect(await stopped).toBe(true);
  });

  test.each([
    [10, (logger) => logger],
    [10, (logger) => () => logger.end()],
    [5000, (logger) => logger],
    [5000, (logger) => () => logger.end()],
  ])("winston's %i lines are written, given %s", async (count, given) => {
    const filename = join(folder, `${files++}.log`);
    const logger = winston.createLogger({ transports: [new winston.transports.File({ filename })] });
    for (const n of range(count)) logger.info(`line ${n}`);
    await stop([given(logger)]);
    expect(readFileSync(filename, 'utf8').trim().split('\n')).toHaveLength(count);
  });

  test("pino's destination writes all its lines", async () => {
    const dest = join(folder, `${files++}.log`);
    const destination = pino.destination({ dest, sync: false });
    const logger = pino(destination);
    for (const n of range(5000)) logger.info(`line ${n}`);
    await stop([destination]);
    expect(readFileSync(dest, 'utf8').trim().split('\n')).toHaveLength(5000);
  });

  test('a function that only logs, and so returns the logger, does not end it', async () => {
    const logger = winston.createLogger({ transports: [new winston.transports.Console({ silent: true })] });
    await stop([() => logger.info('bye')]);
    expect(logger._writableState.ending).toBe(false);
  });

  test.each([
    ['the stream', (file) => file],
    ['a function', (file) => () => file.end()],
    ['a transform before it', (file) => Object.assign(new PassThrough(), { file })],
  ])('a FileHandle closes after its stream that does not close it, given %s', async (_how, given) => {
    const handle = await open(join(folder, `${files++}.bin`), 'w');
    const file = handle.createWriteStream({ autoClose: false });
    const resource = given(file);
    file.write('x');
    if (resource.file) resource.pipe(file);
    await stop([resource]);
    await stop([handle]);
    expect([handle.fd, file.bytesWritten]).toEqual([-1, 1]);
  });

  test('a descriptor that its stream was told not to close stays open', async () => {
    const fd = openSync(join(folder, `${files++}.bin`), 'w');
    await stop([createWriteStream('', { fd, autoClose: false })]);
    await idle();
    expect(() => closeSync(fd)).not.toThrow();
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

describe('under listen, a pipeline that has a generator in it', () => {
  const program = (path, more = '') =>
    script(`
      import { randomBytes } from 'node:crypto';
      import { createWriteStream } from 'node:fs';
      import { PassThrough } from 'node:stream';
      import { pipeline } from 'node:stream/promises';
      import { createGzip } from 'node:zlib';
      const csv = new PassThrough();
      async function* rows(source) { yield* source; }
      pipeline(csv, rows, createGzip(), createWriteStream(${JSON.stringify(path)}));
      csv.write(randomBytes(1_000_000));
      new m.Shutdown().add('export', csv)${more}.listen();
      process.kill(process.pid, 'SIGTERM');`).exit;

  test.each([
    ['', 0],
    [`.add('other', () => void setInterval(() => {}, 1000))`, 0],
    [`.add('other', () => Promise.reject('E'))`, 1],
  ])('leaves a whole file %s', async (more, code) => {
    const path = join(folder, `${files++}.gz`);
    expect([(await program(path, more)).code, gunzipSync(readFileSync(path)).length]).toEqual([code, 1_000_000]);
  });

  test('does not delay the exit of a program whose streams can be followed', async () => {
    const { stdout, code } = await script(`
      import { PassThrough, Writable } from 'node:stream';
      const csv = new PassThrough();
      csv.pipe(new Writable({ write: (_, __, done) => done() }));
      new m.Shutdown().add('export', csv).add('late', () => void setTimeout(console.log, 800, 'lingered')).listen();
      process.kill(process.pid, 'SIGTERM');`).exit;
    expect([stdout, code]).toEqual(['', 0]);
  });
});
