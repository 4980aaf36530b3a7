// Batches that are far too fast for real rate limiters on loopback.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DynamoDBClient, PutItemCommand } from '@aws-sdk/client-dynamodb';
import Koa from 'koa';
import ratelimit from 'koa-ratelimit';
import { isTransient, mapSettled } from 'merror';
import { describe, test } from 'vitest';
import { freePort } from '../../examples/demo-site.js';
import { tokenBucket } from '../../bench/quota-servers.js';
import { range, sleep } from '../support/control.js';
import { serve } from '../support/net.js';

/** Starts an nginx that lets in 20 calls a second, and answers the others with `status`. */
async function nginx(status, onTestFinished) {
  const folder = mkdtempSync(join(tmpdir(), 'merror-nginx-'));
  const port = await freePort();
  const temporaryPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path tmp;`);
  writeFileSync(join(folder, 'index.html'), 'ok');
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; error_log /dev/null; events {}
    http {
      access_log off; ${temporaryPaths.join(' ')}
      limit_req_zone $binary_remote_addr zone=all:1m rate=20r/s;
      server { listen 127.0.0.1:${port}; root .; limit_req zone=all burst=5 nodelay; limit_req_status ${status}; }
    }`,
  );
  // Debian puts it where only root's PATH leads.
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const server = spawn('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', '/dev/null'], { env, stdio: 'inherit' });
  await once(server, 'spawn');
  const closed = once(server, 'close');
  onTestFinished(() => server.kill() && closed.then(() => rmSync(folder, { recursive: true })));
  while (!(await isListening(port))) {
    if (server.exitCode !== null) throw new Error('nginx has not started');
    await sleep(20);
  }
  return `http://127.0.0.1:${port}/index.html`;
}

function isListening(port) {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect').then(
    () => !!socket.destroy(),
    () => false,
  );
}

async function get(url) {
  const response = await fetch(url);
  await response.arrayBuffer();
  if (!response.ok) throw new Error(`HTTP ${response.status}`, { cause: response });
}

/** Makes 150 calls, 20 at a time, and gives the share that failed in the end and how many were refused on the way. */
async function send(call, options) {
  let refused = 0;
  const retry = { attempts: 4, when: isTransient, onRetry: () => refused++, ...options };
  const { remaining } = await mapSettled(range(150), call, { concurrency: 20, retry });
  return { failedShare: remaining.length / 150, refused };
}

describe.concurrent.each([0, 75_000])('with a patience of %i, at most a tenth of a batch fails', (patience) => {
  function expectMostDone(expect, { failedShare, refused }) {
    expect(refused).toBeGreaterThan(0);
    expect(failedShare).toBeLessThanOrEqual(0.1);
  }

  test("against nginx's limit_req with the status 429", async ({ expect, onTestFinished }) => {
    const url = await nginx(429, onTestFinished);
    expectMostDone(expect, await send(() => get(url), { patience }));
  });

  test("against nginx's limit_req with its default 503, given slowDown", async ({ expect, onTestFinished }) => {
    const url = await nginx(503, onTestFinished);
    const slowDown = ({ cause }) => cause instanceof Response && cause.status === 503;
    expectMostDone(expect, await send(() => get(url), { patience, slowDown }));
  });

  test('against koa-ratelimit, whose Retry-After is rounded down to 0', async ({ expect, onTestFinished }) => {
    const app = new Koa()
      .use(ratelimit({ driver: 'memory', db: new Map(), duration: 1000, max: 10 }))
      .use((context) => void (context.body = 'ok'));
    const url = await serve(app.callback(), onTestFinished);
    expectMostDone(expect, await send(() => get(url), { patience }));
  });

  test('through the DynamoDB client, which is throttled with the status 400', async ({ expect, onTestFinished }) => {
    const gate = tokenBucket(20, 1000, 10);
    const throttled = { __type: 'com.amazonaws.dynamodb.v20120810#ProvisionedThroughputExceededException' };
    const endpoint = await serve((request, response) => {
      const isRefused = gate(0, 0) > 0;
      request.resume();
      response.writeHead(isRefused ? 400 : 200, { 'content-type': 'application/x-amz-json-1.0' });
      response.end(JSON.stringify(isRefused ? throttled : {}));
    }, onTestFinished);
    const credentials = { accessKeyId: 'dummy', secretAccessKey: 'dummy' };
    const client = new DynamoDBClient({ endpoint, region: 'none', credentials, maxAttempts: 1 });
    const put = (id) => client.send(new PutItemCommand({ TableName: 'rows', Item: { id: { N: String(id) } } }));
    expectMostDone(expect, await send(put, { patience }));
  });
});
