// How real clients report an abort, against servers on loopback.
import { once } from 'node:events';
import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { DynamoDBClient, GetItemCommand } from '@aws-sdk/client-dynamodb';
import { createDefaultHttpClient, createPipelineRequest } from '@azure/core-rest-pipeline';
import { Client as Elasticsearch } from '@elastic/elasticsearch';
import * as grpc from '@grpc/grpc-js';
import axios from 'axios';
import * as gaxios from 'gaxios';
import got from 'got';
import {
  currentSignal,
  deserializeError,
  formatError,
  Group,
  map,
  mapSettled,
  serializeError,
  summarizeError,
  wrapError,
} from 'merror';
import nodeFetch from 'node-fetch';
import OpenAI from 'openai';
import { AbortError as RedisAbortError } from 'redis';
import superagent from 'superagent';
import { describe, expect, onTestFinished, test } from 'vitest';
import { gate, lines, raise, range, untilAborted } from '../support/control.js';
import { serve } from '../support/net.js';

/** Calls `onAll` when `count` requests have arrived. */
function counter(count) {
  const all = gate();
  let seen = 0;
  return Object.assign(all, { arrive: () => ++seen === count && all.open() });
}

const ok = (response) => ((response.status ?? response.statusCode) === 200 ? response : raise(new Error('got a 500')));

/** A client of an HTTP server that never ends an answer, but for `/fail` once all requests have arrived. */
const overHttp = (request) => async (arrived) => {
  const origin = await serve(({ url }, response) => {
    if (url.includes('fail')) void arrived.then(() => response.writeHead(500).end());
    if (url.includes('partial')) response.write('x');
    else arrived.arrive();
  });
  return (path, signal) => request(`${origin}/${path}`, signal, arrived);
};

async function overGrpc(arrived) {
  const same = (bytes) => bytes;
  const server = new grpc.Server();
  const answer = ({ request }, done) => {
    if (String(request) === 'fail') void arrived.then(() => done({ code: 13, details: 'got a 500' }));
    arrived.arrive();
  };
  server.register('/test/Call', answer, same, same, 'unary');
  const port = await new Promise((resolve) =>
    server.bindAsync('127.0.0.1:0', grpc.ServerCredentials.createInsecure(), (_, bound) => resolve(bound)),
  );
  const client = new grpc.Client(`127.0.0.1:${String(port)}`, grpc.credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
  });
  onTestFinished(() => (client.close(), server.forceShutdown()));
  return (path, signal) =>
    new Promise((_, reject) => {
      const call = client.makeUnaryRequest('/test/Call', same, same, Buffer.from(path), reject);
      signal.addEventListener('abort', () => call.cancel());
    });
}

describe.each([
  ['fetch', overHttp((url, signal) => fetch(url, { signal }).then(ok))],
  ['axios', overHttp((url, signal) => axios.get(url, { signal, proxy: false }))],
  ['axios over fetch', overHttp((url, signal) => axios.get(url, { signal, adapter: 'fetch' }))],
  ['node-fetch', overHttp((url, signal) => nodeFetch(url, { signal }).then(ok))],
  ['got', overHttp((url, signal) => got(url, { signal, retry: { limit: 0 } }))],
  [
    'openai',
    overHttp((baseURL, signal) => new OpenAI({ baseURL, apiKey: 'made-up', maxRetries: 0 }).models.list({ signal })),
  ],
  [
    'http.get, in the body',
    overHttp(async (url, signal, arrived) => {
      const [response] = await once(
        get(url.replace('hang', 'partial'), { signal }).on('error', () => {}),
        'response',
      );
      arrived.arrive();
      return await text(ok(response));
    }),
  ],
  ['grpc-js', overGrpc],
])('%s', (_, connect) => {
  test('under failFast, 19 are cancelled and the one failure shows', async () => {
    const call = await connect(counter(20));
    const { results, error } = await mapSettled(
      range(20),
      (n, { signal }) => call(n === 19 ? 'fail' : 'hang', signal),
      {
        failFast: true,
      },
    );
    expect([error.message, results.filter(({ status }) => status === 'cancelled').length]).toEqual([
      expect.stringMatching(/^1 error: 19: .*500/),
      19,
    ]);
  });

  test.each([
    ['as it is', (call, signal) => call('hang', signal), 1],
    ['wrapped', (call, signal) => call('hang', signal).catch((error) => raise(wrapError(error, 'cannot load'))), 1],
    ['in Promise.any', (call, signal) => Promise.any([call('hang', signal), call('hang', signal)]), 2],
  ])('a cancel gives no error: %s', async (_name, task, requests) => {
    const arrived = counter(requests);
    const call = await connect(arrived);
    const group = new Group();
    group.go(({ signal }) => task(call, signal));
    await arrived;
    group.cancel();
    expect([await group.settle(), group.stats.cancelled]).toEqual([undefined, 1]);
  });

  test('taskTimeout gives one entry', async () => {
    const call = await connect(counter(1));
    const { error } = await mapSettled([1], (_item, { signal }) => call('hang', signal), { taskTimeout: 100 });
    expect(lines(error)).toEqual(['0: timed out after 100 ms']);
  });
});

test.each([
  ["Node's timers", (_, signal) => sleep(1e6, 0, { signal })],
  ['http.get', (url, signal) => once(get(url, { signal }), 'response')],
  ['fetch', (url, signal) => fetch(url, { signal })],
  ['axios', (url, signal) => axios.get(url, { signal, proxy: false })],
])('after a cancel, a flush by %s that times out on its own signal is a failure', async (_, flush) => {
  const origin = await serve(() => {});
  const group = new Group();
  group.go((task) => untilAborted(task).finally(() => flush(origin, AbortSignal.timeout(1))));
  group.cancel();
  expect([(await group.settle()).errors.length, group.stats.failed]).toEqual([1, 1]);
});

describe.each([
  ['a spread', (url, task) => fetch(url, { ...task, method: 'POST' })],
  // got refuses keys that it does not know, and a fan-out's task has an `index`.
  ['got', (url, task) => got(url, 'index' in task ? { signal: task.signal } : task)],
  ['axios', (url, task) => axios(url, { ...task, proxy: false })],
  ['a default parameter', (url, options = {}) => fetch(url, Object.assign({}, options))],
])('the task as options, through %s', (_, request) => {
  test.each([
    [
      'Group',
      (url, signal) => {
        const group = new Group({ signal });
        group.go((...args) => request(url, ...args));
        return group.wait();
      },
    ],
    ['map', (url, signal) => map([url], request, { signal })],
  ])('stops the request in %s', async (_name, start) => {
    const controller = new AbortController();
    const origin = await serve(() => controller.abort('stop'));
    await expect(start(origin, controller.signal)).rejects.toBe('stop');
  });
});

describe('in a cancelled group, a response that is cut short', () => {
  async function cutAfterCancel(options, nest, takeSignal, cancel) {
    const [arrived, reading] = [gate(), gate()];
    const origin = await serve((_, response) => (response.write('x'), arrived.open(response)));
    const group = new Group(options);
    group.go(() =>
      nest(async () => {
        takeSignal(group);
        const [response] = await once(get(origin), 'response');
        reading.open();
        await text(response);
      }),
    );
    await reading;
    cancel(group);
    (await arrived).destroy();
    return (await group.settle())?.errors.some(({ code }) => code === 'ECONNRESET') ?? false;
  }

  describe.each([
    ['in a task', (fn) => fn()],
    ['in a nested task', (fn) => map([1], fn)],
  ])('%s', (_, nest) => {
    test.each([
      ['no signal', () => {}, true],
      ["the task's signal", () => currentSignal(), false],
      ["the group's signal", (group) => group.signal, false],
    ])('is a failure unless a signal was handed out: %s', async (_name, takeSignal, isFailure) => {
      expect(await cutAfterCancel({ cascade: true }, nest, takeSignal, (group) => group.cancel())).toBe(isFailure);
    });

    test("is an echo of the caller's own signal", async () => {
      const controller = new AbortController();
      expect(
        await cutAfterCancel(
          { cascade: true, signal: controller.signal },
          nest,
          () => {},
          () => controller.abort(),
        ),
      ).toBe(false);
    });
  });
});

test.each([
  ['with no signal', (url) => gaxios.request({ url, timeout: 50 }), 1],
  [
    'on a signal that is not its own',
    (url) => gaxios.request({ url, timeout: 50, signal: new AbortController().signal }),
    1,
  ],
  ['unless the abort came first', (url, { signal }) => gaxios.request({ url, timeout: 60_000, signal }), 0],
])("in a cancelled group, gaxios's own timeout is a failure, %s", async (_, request, failed) => {
  const [origin, group] = [await serve(() => {}), new Group()];
  group.go((task) => request(origin, task));
  group.cancel();
  await group.settle();
  expect(group.stats).toMatchObject({ failed, cancelled: 1 - failed });
});

test("node-redis's AbortError is an echo, although it is named Error", async () => {
  const group = new Group();
  group.go((task) => untilAborted(task).catch(() => raise(new RedisAbortError())));
  group.cancel();
  expect([await group.settle(), new RedisAbortError().name]).toEqual([undefined, 'Error']);
});

function dynamo(endpoint, abortSignal?) {
  const credentials = { accessKeyId: 'dummy', secretAccessKey: 'dummy' };
  const client = new DynamoDBClient({ endpoint, region: 'none', credentials, maxAttempts: 1 });
  return client.send(new GetItemCommand({ TableName: 'table', Key: {} }), { abortSignal });
}

describe.each([
  ['Elasticsearch', (node, signal) => new Elasticsearch({ node, maxRetries: 0 }).search({ index: 'a' }, { signal })],
  [
    'superagent',
    (url, signal) => {
      const request = superagent.get(url);
      signal.addEventListener('abort', () => void request.abort());
      return request;
    },
  ],
  ['DynamoDB', dynamo],
  [
    'Azure',
    (url, abortSignal) =>
      createDefaultHttpClient().sendRequest(createPipelineRequest({ url, abortSignal, allowInsecureConnection: true })),
  ],
])('%s', (name, request) => {
  const beginBody = (response, then) =>
    response
      .writeHead(200, { 'content-type': 'application/json', 'x-elastic-product': 'Elasticsearch' })
      .write('{', then);

  test.each([
    ['before the answer', (_response, then) => then()],
    ['in mid-body', (response, then) => beginBody(response, () => sleep(50).then(then))],
  ])('a call that is cancelled %s is an echo', async (_, answer) => {
    const group = new Group();
    const origin = await serve((_request, response) => answer(response, () => group.cancel()));
    group.go(({ signal }) => request(origin, signal));
    expect([await group.settle(), group.stats.cancelled]).toEqual([undefined, 1]);
  });

  test.skipIf(name === 'superagent')('a body that the server cuts short is a failure', async () => {
    const origin = await serve((_request, response) =>
      beginBody(response, () => sleep(50).then(() => response.destroy())),
    );
    expect((await mapSettled([origin], (url, { signal }) => request(url, signal))).results[0].status).toBe('rejected');
  });
});

test('Elasticsearch does not take a cancel for a dead connection', async () => {
  const group = new Group();
  const client = new Elasticsearch({ node: await serve(() => group.cancel()) });
  group.go(({ signal }) => client.search({ index: 'a' }, { signal }));
  await group.settle();
  expect(client.connectionPool.connections.map(({ deadCount }) => deadCount)).toEqual([0]);
  expect(formatError(group.signal.reason)).toBe('AbortError: The group was cancelled');
});

test.each([
  { name: 'TransactionCanceledException', message: 'Transaction cancelled' },
  { code: 'ABORTED', message: 'Transaction lock timeout.' },
  { code: 10, message: '10 ABORTED: Too much contention on these documents.' },
  { code: '25P02', message: 'current transaction is aborted' },
  { name: 'RestError', code: 'PARSE_ERROR', message: 'Error "Unexpected token" occurred while parsing: aborted' },
])("after a cancel, a transaction's abort stays a failure: %o", async (fields) => {
  const group = new Group();
  group.go((task) => untilAborted(task).catch(() => raise(Object.assign(new Error(), fields))));
  group.cancel();
  expect((await group.settle()).errors).toMatchObject([fields]);
});

test('a 503 from the AWS SDK shows its status', async () => {
  const { error } = await mapSettled([await serve((_, response) => response.writeHead(503).end())], (url) =>
    dynamo(url),
  );
  expect([error.message, formatError(error), summarizeError(error).kinds[0].status]).toEqual([
    '1 error: 0: UnknownError (HTTP 503)',
    'MultiError: 1 error\n└─ 0: Unknown: UnknownError (HTTP 503)',
    503,
  ]);
});

test.each([fetch, nodeFetch])('a Response reads as its status and URL, also across the wire', async (request) => {
  const origin = await serve((_, response) => response.writeHead(503).end());
  const { error } = await mapSettled([`${origin}/a?token=SECRET`], async (url) =>
    raise(new Error('cannot load', { cause: await request(url) })),
  );
  const told = `status 503 from ${origin}/a?token=[redacted]`;
  expect(error.message).toBe(`1 error: 0: cannot load: ${told}`);
  for (const each of [error, deserializeError(JSON.parse(JSON.stringify(serializeError(error))))]) {
    expect(formatError(each)).toBe(`MultiError: 1 error\n└─ 0: Error: cannot load\n   └─ caused by Response: ${told}`);
  }
});
