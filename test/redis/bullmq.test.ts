import { randomUUID } from 'node:crypto';
import { getEventListeners, once } from 'node:events';
import { Queue, QueueEvents, Worker } from 'bullmq';
import { mapSettled } from 'merror';
import { receiveQueueJob } from 'merror/bullmq';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../../examples/redis-server.js';
import { QuotaError } from '../fixtures/jobs.js';
import { example, fixture, node } from '../support/child.js';
import { lines, raise, range, rejection } from '../support/control.js';
import { compile, SNIPPETS } from '../support/snippets.js';

let url;
beforeAll(async () => {
  const redis = await startRedis();
  url = redis.url;
  return redis.stop;
});

/** A new queue, with two worker processes unless told otherwise. */
async function setUp({ workers = 2, workerOptions = {} } = {}) {
  const { port } = new URL(url);
  const connection = { host: '127.0.0.1', port: Number(port) };
  const queue = new Queue(randomUUID(), { connection });
  const events = new QueueEvents(queue.name, { connection, lastEventId: '0' });
  onTestFinished(() => Promise.all([queue.close(), events.close()]));
  const start = () =>
    node([fixture('queue-worker.js'), queue.name, port, JSON.stringify(workerOptions)]).printed('ready');
  await Promise.all([events.waitUntilReady(), ...range(workers).map(start)]);
  const receive = (jobs, options = {}) =>
    mapSettled(jobs, (job) => receiveQueueJob(job, events, options), { itemLabel: (job) => job.id });
  /** Runs one job, and gives its result and what it reported. */
  const run = async (name, data, options = {}) => {
    const { results, error } = await receive([await queue.add(name, data, { jobId: 'job', ...options })], {
      classes: [QuotaError],
    });
    return { ...results[0], error };
  };
  return { queue, events, connection, receive, run };
}

const endings = (events, count) =>
  new Promise((resolve) => {
    let seen = 0;
    for (const event of ['completed', 'failed']) events.on(event, () => ++seen === count && resolve(undefined));
  });

describe.each([
  ['kept', {}],
  ['removed', { removeOnFail: true, removeOnComplete: true }],
])('jobs that are %s when they end', (_, opts) => {
  test.each(['before', 'after'])('1,000 with 10%% failing, asked for %s their end', async (when) => {
    const { queue, events, receive } = await setUp();
    const ended = endings(events, 1000);
    await queue.pause();
    const jobs = await queue.addBulk(
      range(1000).map((data) => ({ name: 'numbered', data, opts: { jobId: `job-${data}`, ...opts } })),
    );
    const { signal } = new AbortController();
    const early = when === 'before' ? receive(jobs, { signal }) : undefined;
    await queue.resume();
    await ended;
    const { results, error } = await (early ?? receive(jobs, { signal }));
    expect(error.entries.map((entry) => [entry.path, entry.error.code])).toEqual(
      range(100).map((n) => [[`job-${n * 10}`], `E_${n * 10}`]),
    );
    const values = results.flatMap(({ value }) => value ?? []);
    expect(values.map(({ data }) => data)).toEqual(range(1000).filter((n) => n % 10 !== 0));
    expect(new Set(values.map(({ pid }) => pid)).size).toBe(2);
    expect([events.eventNames().filter((name) => name.includes(':')), getEventListeners(signal, 'abort')]).toEqual([
      [],
      [],
    ]);
  });

  test("after retries, only the last attempt's report arrives", async () => {
    const { run } = await setUp();
    const failed = await run('retried', -1, { attempts: 3, ...opts });
    expect([failed.reason.code, lines(failed.error)]).toEqual(['E_2', ['job: warning 2', 'job: not yet']]);
    const mended = await run('retried', 1, { attempts: 3, jobId: 'other', ...opts });
    expect([mended.value, lines(mended.error)]).toEqual([1, ['other: warning 1']]);
  });

  test("a worker that is killed gives BullMQ's reason, and not an earlier attempt's report", async () => {
    const { run } = await setUp({ workerOptions: { lockDuration: 1000, stalledInterval: 200, maxStalledCount: 0 } });
    expect(lines((await run('killed', {}, { attempts: 2, ...opts })).error)).toEqual([
      'job: job stalled more than allowable limit',
    ]);
    expect((await run('shared', 'fine', { jobId: 'next' })).value).toBe('fine');
  });
});

test('UnrecoverableError stops the retries', async () => {
  const { reason } = await (await setUp()).run('hopeless', {}, { attempts: 5 });
  expect(reason).toMatchObject({ name: 'UnrecoverableError', attemptsMade: 0 });
});

test("the caller's retry does not add a job again that threw UnrecoverableError", async () => {
  const { queue, events } = await setUp();
  const submit = async (name) => await receiveQueueJob(await queue.add(name, {}), events);
  const { error } = await mapSettled(['hopeless'], submit, { retry: { attempts: 3, delay: 1 } });
  expect([lines(error), await queue.getFailedCount()]).toEqual([['0: hopeless'], 1]);
});

test('classes, nested errors and values that are not errors arrive', async () => {
  const { run } = await setUp();
  expect((await run('shared', 'registered')).reason).toBeInstanceOf(QuotaError);
  expect(lines((await run('shared', 'nested', { jobId: 'b' })).error)).toEqual([
    'b/inner/0: bad x',
    'b/inner/1: bad y',
  ]);
  expect((await run('throws', { value: 'text' }, { jobId: 'c' })).reason).toMatchObject({
    name: 'NonError',
    value: 'text',
  });
  expect((await run('throws', { value: null }, { jobId: 'd' })).reason).toMatchObject({
    name: 'NonError',
    value: null,
  });
});

test("a job's own progress, data and reason are left alone", async () => {
  const { queue, events, run } = await setUp();
  const progress = [];
  events.on('progress', ({ data }) => progress.push(data));
  const failed = once(events, 'failed');
  expect((await run('progress', { mine: 1 })).reason.code).toBe('E_HALF');
  await failed;
  expect(await queue.getJob('job')).toMatchObject({
    progress: { done: 1 },
    data: { mine: 1 },
    failedReason: 'halfway',
  });
  expect(progress).toEqual([{ done: 1 }]);
});

test('the log has the report once the events are trimmed', async () => {
  const { queue, run, receive } = await setUp();
  await run('progress', {});
  await (queue.getBackend?.() ?? queue).client.then((client) => client.del(queue.toKey('events')));
  expect((await receive([await queue.getJob('job')])).error.errors[0].code).toBe('E_HALF');
});

test('a job can put itself off, and gets its signal', async () => {
  expect(await (await setUp()).run('postponed', false)).toMatchObject({ value: true, error: undefined });
});

test('a worker that does not report gives its value or its reason', async () => {
  const { queue, connection, run } = await setUp({ workers: 0 });
  const worker = new Worker(queue.name, async ({ name }) => (name === 'good' ? { n: 1 } : raise(new Error('plain'))), {
    connection,
  });
  onTestFinished(() => worker.close());
  expect([(await run('good', {})).value, (await run('bad', {}, { jobId: 'b' })).reason.message]).toEqual([
    { n: 1 },
    'plain',
  ]);
});

test('a job that is drained while it is awaited fails, and does not hang', async () => {
  const { queue, receive } = await setUp({ workers: 0 });
  const receiving = receive([await queue.add('never', {})]);
  await queue.drain();
  expect(lines((await receiving).error)).toEqual([
    '1: Job 1 was removed from its queue, and no event tells how it ended',
  ]);
});

test('an abort ends the wait, and the wrong events are refused', async () => {
  const [{ queue, events }, other] = [await setUp({ workers: 0 }), await setUp({ workers: 0 })];
  const job = await queue.add('never', {});
  const controller = new AbortController();
  const waiting = rejection(receiveQueueJob(job, events, { signal: controller.signal }));
  controller.abort('enough');
  expect([await waiting, events.listenerCount('failed:1')]).toEqual(['enough', 0]);
  expect((await rejection(receiveQueueJob(job, other.events))).code).toBe('MERROR_INVALID_ARGUMENT');
});

describe('the queue example', () => {
  test.each(['its own Redis', 'REDIS_URL'])('prints what the pool example does, with %s', async (redis) => {
    const env = redis === 'REDIS_URL' ? { REDIS_URL: url } : {};
    const [queue, pool] = await Promise.all([example('queue', [], { env }).exit, example('worker-pool').exit]);
    expect([queue, queue.stdout]).toEqual([pool, expect.stringContaining('3 of 5 files parsed')]);
  });

  test('says what to install if there is no redis-server', async () => {
    const { code, stderr } = await example('queue', [], { env: { PATH: '' } }).exit;
    expect([code, stderr]).toEqual([1, expect.stringContaining('apt-get install redis-server')]);
  });
});

test.each(SNIPPETS.filter(({ needsRedis }) => needsRedis))(
  "the manual's $name prints what it says",
  async (snippet) => {
    const run = await compile('redis-snippets', [snippet]);
    expect(await run(snippet.name, { env: { REDIS_URL: url } })).toMatchObject({
      code: 0,
      stdout: snippet.output,
      stderr: '',
    });
  },
);
