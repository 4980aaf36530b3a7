// isTransient, with the errors that real clients make of real servers on loopback.
import { execFileSync } from 'node:child_process';
import { createServer } from 'node:https';
import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';
import axios from 'axios';
import got from 'got';
import ky from 'ky';
import { combineErrors, deserializeError, isTransient, mapSettled, serializeError, wrapError } from 'merror';
import OpenAI from 'openai';
import { describe, expect, onTestFinished, test } from 'vitest';
import { freePort, listen } from '../../examples/demo-site.js';
import { coded, gate, hostileValues, raise, rejection } from '../support/control.js';
import { serve } from '../support/net.js';

/** Each reads the whole answer, with the client's own retries off. `timeout` is the client's own way to have one. */
const CLIENTS = {
  async fetch(url, { signal, timeout }) {
    const response = await fetch(url, { signal: timeout ? AbortSignal.timeout(timeout) : signal });
    await response.text();
    throw new Error(`HTTP ${response.status}`, { cause: response });
  },
  axios: (url, options) => axios.get(url, { proxy: false, ...options }),
  got: (url, { signal, timeout }) => got(url, { retry: { limit: 0 }, signal, timeout: { request: timeout } }),
  ky: (url, { signal, timeout = false }) => ky(url, { retry: 0, signal, timeout }).text(),
  openai: (baseURL, options) => new OpenAI({ baseURL, apiKey: 'dummy', maxRetries: 0 }).models.list(options),
  async 'the AWS SDK'(endpoint, { signal, timeout }) {
    const credentials = { accessKeyId: 'dummy', secretAccessKey: 'dummy' };
    const requestHandler = { requestTimeout: timeout, throwOnRequestTimeout: true };
    const client = new S3Client({
      endpoint,
      region: 'none',
      credentials,
      forcePathStyle: true,
      maxAttempts: 1,
      requestHandler,
    });
    const { Body } = await client.send(new GetObjectCommand({ Bucket: 'bucket', Key: 'key' }), { abortSignal: signal });
    await Body.transformToString();
  },
};

const selfSigned = String(
  execFileSync('openssl', 'req -x509 -newkey rsa:2048 -nodes -keyout - -out - -subj /CN=localhost'.split(' '), {
    stdio: 'pipe',
  }),
);

describe.each(Object.entries(CLIENTS))('through %s, isTransient', (_, request) => {
  const failureOf = async (handler, options = {}) => rejection(request(await serve(handler), options));

  test('is true for the statuses that pass, and false for others', async () => {
    const transient = [];
    for (const status of [400, 401, 403, 404, 408, 409, 422, 429, 500, 501, 502, 503, 504, 505]) {
      if (isTransient(await failureOf((_request, response) => response.writeHead(status).end())))
        transient.push(status);
    }
    expect(transient).toEqual([408, 429, 500, 502, 503, 504]);
  });

  test.each([
    ['a 403 with Retry-After', (_request, response) => response.writeHead(403, { 'retry-after': 0 }).end()],
    ['a connection that is dropped', ({ socket }) => socket.destroy()],
    ['a connection that is reset', ({ socket }) => socket.resetAndDestroy()],
    [
      'an answer that ends in mid-body',
      ({ socket }, response) =>
        response
          .writeHead(200, { 'content-length': 99, 'content-type': 'application/json' })
          .write('{', () => socket.end()),
    ],
  ])('is true for %s', async (_what, handler) => {
    expect(isTransient(await failureOf(handler))).toBe(true);
  });

  test("is true for the client's own timeout", async () => {
    expect(isTransient(await failureOf(() => {}, { timeout: 30 }))).toBe(true);
  });

  test('is true for the timeout of a signal', async () => {
    const error = await failureOf(() => {}, { signal: AbortSignal.timeout(100) });
    // openai's error keeps nothing of the signal, so it is an abort like any other.
    expect(isTransient(error)).toBe(request !== CLIENTS.openai);
  });

  test('is true for a port that nothing listens on', async () => {
    expect(isTransient(await rejection(request(`http://127.0.0.1:${await freePort()}`, {})))).toBe(true);
  });

  test('is false for an abort', async () => {
    const controller = new AbortController();
    expect(isTransient(await failureOf(() => controller.abort(), { signal: controller.signal }))).toBe(false);
  });

  test('is false for a certificate that nobody has signed', async () => {
    const server = createServer({ key: selfSigned, cert: selfSigned });
    onTestFinished(() => server.close().closeAllConnections());
    expect(isTransient(await rejection(request((await listen(server)).replace('http', 'https'), {})))).toBe(false);
  });

  test('is false for a URL that is none', async () => {
    expect(isTransient(await rejection(Promise.resolve().then(() => request('no url', {}))))).toBe(false);
  });
});

describe('isTransient', () => {
  const reset = coded('reset', 'ECONNRESET');

  test.each([
    ['rate_limit_exceeded', 4],
    ['insufficient_quota', 1],
  ])("as `when` gives openai's 429 with the code %s %i calls", async (code, expected) => {
    let calls = 0;
    const origin = await serve((_, response) => {
      calls++;
      response.writeHead(429, { 'content-type': 'application/json' }).end(JSON.stringify({ error: { code } }));
    });
    await mapSettled([origin], (url) => CLIENTS.openai(url, {}), {
      retry: { attempts: 4, when: isTransient, delay: 0 },
    });
    expect(calls).toBe(expected);
  });

  test.each([
    ['ThrottlingException', true],
    ['RequestLimitExceeded', true],
    ['RequestTimeout', true],
    ['InvalidArgument', false],
  ])("goes by the name of AWS's %s, whose status is 400", async (name, expected) => {
    const origin = await serve((_, response) => response.writeHead(400).end(`<Error><Code>${name}</Code></Error>`));
    expect(isTransient(await rejection(CLIENTS['the AWS SDK'](origin, {})))).toBe(expected);
  });

  test.each([
    ['a lookup that may work next time', coded('getaddrinfo', 'EAI_AGAIN'), true],
    ['a name that does not exist', new TypeError('fetch failed', { cause: coded('getaddrinfo', 'ENOTFOUND') }), false],
    ["a programmer's error", new TypeError('undefined is not a function'), false],
    ['a Response that was thrown', new Response(null, { status: 503 }), true],
    ['a wrapped fault', wrapError(reset, 'saving'), true],
    ['a fault that came over the wire', deserializeError(serializeError(reset)), true],
    ['an aggregate of faults', combineErrors(reset, reset), true],
    ['an aggregate in which one error lasts', combineErrors(reset, new Error('no such row')), false],
    ['an abort that a fault has caused', Object.assign(new Error('', { cause: reset }), { name: 'AbortError' }), false],
    ['no error at all', undefined, false],
  ])('judges %s', (_, error, expected) => {
    expect(isTransient(error)).toBe(expected);
  });

  test('accepts a taskTimeout', async () => {
    const { error } = await mapSettled([0], () => gate(), { taskTimeout: 1, grace: 0 });
    expect(isTransient(error)).toBe(true);
  });

  test.each(hostileValues())('is false for $name, and does not throw', ({ get }) => {
    expect(isTransient(get())).toBe(false);
  });

  test('can stand beside other matchers', async () => {
    const errors = [reset, coded('deadlock', '40P01'), new Error('last')];
    const retry = { attempts: 9, delay: 0, when: [isTransient, { code: '40P01' }] };
    const { error } = await mapSettled([0], () => raise(errors.shift()), { retry });
    expect(error.entries).toMatchObject([{ attempts: 3 }]);
  });
});
