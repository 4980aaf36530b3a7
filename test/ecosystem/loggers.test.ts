// The real packages, given both forms of one error.
import { once } from 'node:events';
import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import Boom from '@hapi/boom';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import express from 'express';
import Fastify from 'fastify';
import Koa from 'koa';
import { Builder, wrapError } from 'merror';
import pino from 'pino';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import winston from 'winston';
import { fixture, node, script } from '../support/child.js';
import { coded, gate, raise, rejection } from '../support/control.js';
import { serve } from '../support/net.js';

const MESSAGE = 'import: 2 errors: row 7: bad date; row 9: fetch failed: connect ECONNREFUSED';

function frozen() {
  return new Builder({ label: 'import' })
    .add(new RangeError('bad date'), { label: 'row 7' })
    .add(new TypeError('fetch failed', { cause: coded('connect ECONNREFUSED', 'ECONNREFUSED') }), { label: 'row 9' })
    .build();
}

/** A stream that parses each line of JSON. */
function sink() {
  const records = [];
  const stream = new Writable({ write: (line, _, done) => (records.push(JSON.parse(line)), done()) });
  return { records, stream };
}

function winstonLogger(options = {}) {
  const { records, stream } = sink();
  return {
    records,
    logger: winston.createLogger({ transports: [new winston.transports.Stream({ stream })], ...options }),
  };
}

describe.each([
  ['frozen', frozen],
  ['thrown', () => frozen().thaw()],
])('the %s form', (form, make) => {
  test.each(['err', 'errWithCause'])('pino with %s, twice and as a cause', (serializer) => {
    const { records, stream } = sink();
    const logger = pino({ serializers: { err: pino.stdSerializers[serializer] } }, stream);
    const error = make();
    for (const each of [error, error, wrapError(error, 'outer')]) logger.error(each);
    expect(records[0].err).toMatchObject({
      type: 'MultiError',
      message: MESSAGE,
      aggregateErrors: [{ type: 'RangeError' }, { type: 'TypeError' }],
    });
    expect(Object.keys(records[0].err)).toEqual(['type', 'message', 'stack', 'aggregateErrors']);
    expect([records[1].err, records[2].msg]).toEqual([records[0].err, `outer: ${MESSAGE}`]);
  });

  test('winston, as the entry', () => {
    const { records, logger } = winstonLogger({ defaultMeta: { service: 'shop' } });
    logger.error(make());
    expect(records).toMatchObject([
      { message: MESSAGE, entries: [{ path: ['row 7'] }, { error: { cause: { code: 'ECONNREFUSED' } } }] },
    ]);
    expect([records[0].level, records[0].service]).toEqual([undefined, undefined]);
  });

  test('winston, as a field, which keeps the level and defaultMeta', () => {
    const { records, logger } = winstonLogger({ defaultMeta: { service: 'shop' } });
    logger.error('import failed', { error: make() });
    expect(records).toMatchObject([{ level: 'error', service: 'shop', error: { message: MESSAGE } }]);
  });

  test('winston with format.errors', () => {
    const { records, logger } = winstonLogger({
      format: winston.format.combine(winston.format.errors({ stack: true }), winston.format.json()),
    });
    logger.error(make());
    expect(records).toMatchObject([
      { level: 'error', message: MESSAGE, stack: expect.stringContaining('loggers.test.ts') },
    ]);
  });

  test('Fastify with its logger', async () => {
    const { records, stream } = sink();
    const app = Fastify({ logger: { level: 'error', stream }, forceCloseConnections: true });
    onTestFinished(() => app.close());
    app.get('/', async () => raise(make()));
    const response = await fetch(await app.listen({ host: '127.0.0.1', port: 0 }));
    expect([response.status, (await response.json()).message]).toEqual([500, MESSAGE]);
    expect(records).toMatchObject([{ err: { message: MESSAGE, aggregateErrors: [{}, {}] } }]);
  });

  test('Koa', async () => {
    const app = new Koa().use(() => raise(make()));
    const heard = once(app, 'error');
    const response = await fetch(await serve(app.callback()));
    const [error] = await heard;
    expect([response.status, error.status, error.message]).toEqual([500, 500, MESSAGE]);
  });

  test('Express', async () => {
    const logged = gate();
    const spy = vi.spyOn(console, 'error').mockImplementation(logged.open);
    onTestFinished(() => spy.mockRestore());
    const app = express()
      .set('env', 'production')
      .get('/', async () => raise(make()));
    expect((await fetch(await serve(app))).status).toBe(500);
    expect(String(await logged)).toContain(MESSAGE);
  });

  test('Sentry', async () => {
    const { stdout, stderr } = await node([fixture('sentry.js'), form]).exit;
    expect([stderr, JSON.parse(stdout).toSorted((a, b) => a.localeCompare(b))]).toEqual([
      '',
      ['Error: connect ECONNREFUSED', `MultiError: ${MESSAGE}`, 'RangeError: bad date', 'TypeError: fetch failed'],
    ]);
  });

  test('OpenTelemetry', () => {
    const exporter = new InMemorySpanExporter();
    const span = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] })
      .getTracer('test')
      .startSpan('import');
    span.recordException(make());
    span.end();
    expect(exporter.getFinishedSpans()[0].events[0].attributes).toMatchObject({
      'exception.type': 'MultiError',
      'exception.message': MESSAGE,
    });
  });

  test.each(['throw error', 'Promise.reject(error)'])("Node's crash printer, after %s", async (crash) => {
    const { code, stderr } = await script(
      `import { make } from './fixtures/import-error.js'; const error = make('${form}'); ${crash};`,
    ).exit;
    expect([code, stderr.includes(MESSAGE)]).toEqual([1, true]);
    expect(stderr).toMatch(/RangeError: bad date[^]*TypeError: fetch failed/);
  });

  test('Mocha, as an uncaught error', async () => {
    const { code, stdout } = await node(['test/node_modules/mocha/bin/mocha.js', fixture('mocha-spec.js')], {
      env: { FORM: form },
    }).exit;
    expect([code, stdout.includes(MESSAGE), stdout.includes('1 passing')]).toEqual([1, true, true]);
  });

  test('pipeline with two streams that fail', async () => {
    const source = new Readable({ read: () => source.destroy(make()) });
    const target = new Writable({ destroy: (_, done) => done(new Error('sink failed')) });
    expect((await rejection(pipeline(source, target))).message).toBe(MESSAGE);
  });
});

test('pino takes a member that links to its MultiError, if the link is not enumerable', () => {
  const { records, stream } = sink();
  const error = frozen();
  Object.defineProperty(error.errors[0], 'parent', { value: error, configurable: true });
  pino(stream).error(error);
  expect(records[0].err.message).toBe(MESSAGE);
  Object.defineProperty(error.errors[0], 'parent', { enumerable: true });
  expect(() => pino(stream).error(error)).toThrow(RangeError);
});

test("Sentry shows more members when its integration's limit is raised", async () => {
  const count = async (...args) => JSON.parse((await node([fixture('sentry.js'), 'many', ...args]).exit).stdout).length;
  expect([await count(), await count('50')]).toEqual([6, 21]);
});

describe('what rewrites an error needs the thawed form', () => {
  test('Boom', () => {
    expect(() => Boom.boomify(frozen(), { message: 'outer' })).toThrow(TypeError);
    expect(Boom.boomify(frozen().thaw(), { message: 'outer' }).message).toBe(`outer: ${MESSAGE}`);
  });

  test('pipeline, when a generator throws after the sink failed', async () => {
    const [thawed, unthawed] = await Promise.all(
      ['thrown', 'frozen'].map((form) => node([fixture('pipeline.js'), form]).exit),
    );
    expect(thawed).toMatchObject({ code: 0, stdout: 'sink failed\nbad date, fetch failed, sink failed\n' });
    expect(unthawed).toMatchObject({ code: 1, stderr: expect.stringContaining('not extensible') });
  });
});
