// What real clients make of a refusal, and how long that pauses a batch.
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { generateText } from 'ai';
import axios from 'axios';
import got from 'got';
import ky from 'ky';
import { forEach, mapSettled } from 'merror';
import OpenAI from 'openai';
import { describe, expect, test } from 'vitest';
import { gate, raise, rejection, timeOf } from '../support/control.js';
import { serve } from '../support/net.js';

const CLIENTS = {
  fetch: (url) => fetch(url).then((response) => raise(new Error('HTTP', { cause: response }))),
  axios: (url) => axios.get(url, { proxy: false }),
  got: (url) => got(url, { retry: { limit: 0 } }),
  openai: (baseURL) => new OpenAI({ baseURL, apiKey: 'dummy', maxRetries: 0 }).models.list(),
  'the AWS SDK'(endpoint) {
    const credentials = { accessKeyId: 'dummy', secretAccessKey: 'dummy' };
    const client = new S3Client({ endpoint, region: 'none', credentials, forcePathStyle: true, maxAttempts: 1 });
    return client.send(new GetObjectCommand({ Bucket: 'bucket', Key: 'key' }));
  },
  "Vercel's AI SDK": (baseURL) =>
    generateText({ model: createOpenAICompatible({ name: 'local', baseURL })('any'), prompt: 'hi', maxRetries: 0 }),
};

const dated = (skew, wait) => {
  const now = Date.now() + skew;
  return { date: new Date(now).toUTCString(), 'retry-after': new Date(now + wait).toUTCString() };
};

const inSeven = dated(0, 7000);

describe.each(Object.entries(CLIENTS))('through %s', (_, request) => {
  test.each([
    ['seconds', { 'retry-after': '7' }, 7000],
    ['retry-after-ms beside it', { 'retry-after': '7', 'retry-after-ms': '6500' }, 6500],
    ['a header that came twice', { 'retry-after': ['7', '7'] }, 7000],
    ['a date that came twice', { ...inSeven, 'retry-after': Array(2).fill(inSeven['retry-after']) }, 7000],
    ['a date from a clock that is two minutes fast', dated(120_000, 7000), 7000],
    ['a date from a clock that is two minutes slow', dated(-120_000, 7000), 7000],
    ['no header', {}, 300],
  ])('a 429 with %s holds the next item back', async (_what, headers, ms) => {
    const error = await rejection(request(await serve((_request, response) => response.writeHead(429, headers).end())));
    const times = [];
    const fn = () => times.push(Date.now()) === 1 && raise(error);
    await timeOf(() => mapSettled([0, 1], fn, { concurrency: 1, retry: { attempts: 2, delay: () => 300 } }));
    expect(times[1] - times[0]).toBe(ms);
  });
});

describe.concurrent.each([
  ['fetch', (url) => fetch(url).then((response) => response.ok || raise(new Error('HTTP', { cause: response })))],
  ['axios', (url) => axios.get(url, { proxy: false })],
  ['got', (url) => got(url, { retry: { limit: 0 } })],
  ['ky', (url) => ky(url, { retry: 0 })],
])('through %s', (_, request) => {
  test('two calls get 429 together: their host gets no call for 2 s, and the other goes on', async ({
    onTestFinished,
  }) => {
    const [refused, arrivals, lateFirst] = [[], [], gate()];
    const origin = await serve(({ url }, response) => {
      if (url === '/other') return void lateFirst.then(() => (arrivals.push('other'), response.end()));
      if (refused.length === 2) return arrivals.push(performance.now() - refused.at) && response.end();
      if (refused.push(response) < 2) return;
      refused.at = performance.now();
      for (const [at, each] of refused.entries()) each.writeHead(429, { 'retry-after': 2 - at }).end();
    }, onTestFinished);
    const paths = ['/a', '/a', '/a', '/other', '/other', '/other'];
    const retry = { attempts: 2, delay: 1, onRetry: () => lateFirst.open() };
    await forEach(paths, (path) => request(origin + path), { retry, perKey: { key: String, concurrency: 2 } });
    expect(arrivals.map((each) => (each >= 1995 ? 'after' : each))).toEqual(
      ['other', 'after'].flatMap((each) => [each, each, each]),
    );
  });
});
