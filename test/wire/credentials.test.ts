// Every credential here is made up.
import { EventEmitter } from 'node:events';
import { Agent } from 'node:http';
import { PassThrough } from 'node:stream';
import axios from 'axios';
import got from 'got';
import { Builder, deserializeError, receiveJob, reportingJob, serializeError, summarizeError } from 'merror';
import { describe, expect, onTestFinished, test } from 'vitest';
import { gate, raise, range, thrownBy } from '../support/control.js';
import { serve } from '../support/net.js';

const holding = (data) => Object.assign(new Error('x'), { data });
const arrived = (data, options?) => deserializeError(serializeError(holding(data), options)).data;

describe.each([
  [
    'axios',
    (url, headers, body, httpAgent) => axios.post(url, body, { headers, httpAgent, proxy: false }),
    ({ code, response }) => [code, response.status, response.data],
    'ERR_BAD_RESPONSE',
  ],
  [
    'axios over fetch',
    (url, headers, body) => axios.post(url, body, { headers, adapter: 'fetch' }),
    ({ code, response }) => [code, response.status, response.data],
    'ERR_BAD_RESPONSE',
  ],
  [
    'got',
    (url, headers, json, http) => got.post(url, { headers, json, agent: { http }, responseType: 'json' }),
    ({ code, response }) => [code, response.statusCode, response.body],
    'ERR_NON_2XX_3XX_RESPONSE',
  ],
])('%s', (_, post, facts, code) => {
  test('a failed POST among 100 others leaks nothing, and says what happened', async () => {
    const [all, agent] = [gate(), new Agent({ keepAlive: true })];
    onTestFinished(() => agent.destroy());
    let count = 0;
    const origin = await serve(({ url }, response) => {
      if (url !== '/login') return ++count === 100 && all.open();
      return response
        .writeHead(503, { 'content-type': 'application/json', 'set-cookie': 'id=SECRET' })
        .end('{"why":"busy"}');
    });
    for (const n of range(100))
      post(`${origin}/other`, { Authorization: `Bearer SECRET-${n}` }, {}, agent).catch(() => {});
    await all;
    const headers = { Authorization: 'Bearer SECRET', 'X-Api-Key': 'SECRET' };
    const text = JSON.stringify(await reportingJob(() => post(`${origin}/login`, headers, { pin: 'SECRET' }, agent))());
    expect(text).not.toContain('SECRET');
    expect(text.length).toBeLessThan(20_000);
    expect(facts(thrownBy(() => receiveJob(JSON.parse(text))))).toEqual([code, 503, { why: 'busy' }]);
  });
});

describe.each([
  ['a property', (data) => serializeError(holding(data))],
  ['meta', (data) => serializeError(new Builder().add('x', { meta: { data } }).build())],
  ['a thrown object', (data) => serializeError({ data })],
  ['a summary', (data) => summarizeError(new Builder().add('x', { meta: { data } }).build())],
])('in %s', (_, write) => {
  test.each([
    ...'Authorization proxy-authorization Set-Cookie cookies DB_PASSWORD clientSecret x-api-key apiKey access_token refreshToken id_token SESSION-TOKEN secretAccessKey pass'
      .split(' ')
      .map((key) => ({ [key]: 'SECRET' })),
    { connectionString: 'postgres://app:SECRET@db.example:5432/app' },
    { input: 'redis://:SEC/RET#SECRET@cache.example' },
    { url: new URL('https://app:SECRET@api.example/v1?page=2&api_key=SECRET') },
    new Map([['authorization', 'SECRET']]),
  ])('%o is redacted', (data) => {
    const text = JSON.stringify(write(data));
    expect([text.includes('SECRET'), text.includes('[redacted]')]).toEqual([false, true]);
  });
});

test.each([
  [{ headers: [['Cookie', 'a']] }, { headers: [['Cookie', '[redacted]']] }],
  [{ rawHeaders: ['Cookie', 'a', 'Host', 'b'] }, { rawHeaders: ['Cookie', '[redacted]', 'Host', 'b'] }],
  [['amqp://u:p@ss@mq.example/a@b'], ['amqp://u:[redacted]@mq.example/a@b']],
  [
    { secrets: { a: 1 }, auth: 'u:p' },
    { secrets: '[redacted]', auth: '[redacted]' },
  ],
])('%j becomes %j', (data, expected) => {
  expect(arrived(data)).toEqual(expected);
});

test.each([
  { token: '}', invalidToken: ']', tokenCount: 3, secretary: 'x', author: 'y', password: undefined },
  { path: ['password', 'length'], body: 'kept', data: 'kept' },
  { url: 'http://[::1]:80/@scope/a?q=1', other: 'https://registry.example:443/@scope/a' },
])('%j stays', (data) => {
  expect(arrived(data)).toEqual(data);
});

test('redact adds keys, and false turns it off', async () => {
  const data = { card_number: 1, password: 2 };
  expect([arrived(data, { redact: ['cardNumber'] }), arrived(data, { redact: false }), data]).toEqual([
    { card_number: '[redacted]', password: '[redacted]' },
    { card_number: 1, password: 2 },
    { card_number: 1, password: 2 },
  ]);
  const report = await reportingJob(() => raise(holding(data)), { redact: false })();
  expect(thrownBy(() => receiveJob(report)).data).toEqual(data);
});

test('live objects become stand-ins, also with redact: false', () => {
  const timer = setTimeout(() => {});
  const live = [new EventEmitter(), new PassThrough(), new Agent(), new ReadableStream(), AbortSignal.abort(), timer];
  expect(arrived(live, { redact: false }).join()).toBe(
    '[EventEmitter],[PassThrough],[Agent],[ReadableStream],[AbortSignal],[Timeout]',
  );
});
