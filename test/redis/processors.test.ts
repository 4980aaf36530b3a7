// Runs under BullMQ 5 and 6.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  DelayedError,
  FlowProducer,
  Queue,
  QueueEvents,
  UnrecoverableError,
  WaitingChildrenError,
  Worker,
} from 'bullmq';
import { Redis } from 'ioredis';
import { addToContext, currentSignal, forEach, map, mapSettled, receiveJob, reportingJob, withGroup } from 'merror';
import { receiveQueueJob, reportingProcessor } from 'merror/bullmq';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../../examples/redis-server.js';
import { QuotaError, UNSENDABLE } from '../fixtures/jobs.js';
import { fixture } from '../support/child.js';
import { gate, idle, lines, raise, range, rejection, uncollected, untilAborted } from '../support/control.js';

const connectionTo = (url) => ({ host: '127.0.0.1', port: Number(new URL(url).port) });

let shared;
beforeAll(async () => {
  const redis = await startRedis();
  shared = connectionTo(redis.url);
  return redis.stop;
});

/** Closes it after the test. Connection errors are expected where Redis restarts. */
function closing(closable) {
  onTestFinished(() => closable.close());
  return closable.on('error', () => {});
}

function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'merror-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

async function setUp(connection = shared, queueOptions = {}) {
  const queue = closing(new Queue(randomUUID(), { connection: { ...connection, ...queueOptions } }));
  const events = closing(new QueueEvents(queue.name, { connection }));
  await Promise.all([queue.waitUntilReady(), events.waitUntilReady()]);
  const work = (processor, options = {}) =>
    closing(
      new Worker(queue.name, typeof processor === 'string' ? processor : reportingProcessor(processor, options), {
        connection,
        limiter: { max: 1e6, duration: 1 },
      }),
    );
  async function receive(job) {
    const { results, error } = await mapSettled([job], () => receiveQueueJob(job, events, { classes: [QuotaError] }));
    return { ...results[0], error };
  }
  return {
    queue,
    events,
    work,
    receive,
    run: async (opts = {}, name = 'job', data?) => receive(await queue.add(name, data, opts)),
  };
}

function admin() {
  const redis = new Redis(shared);
  onTestFinished(() => redis.disconnect());
  return { redis, stat: async (name) => Number((await redis.info('stats')).match(new RegExp(`${name}:(\\d+)`))[1]) };
}

test('this is the BullMQ that the project asks for', async () => {
  expect(await (await setUp()).queue.getVersion()).toContain(process.env.BULLMQ ? ':5.' : ':6.');
});

describe.each([
  ['map', (...errors) => map(errors, raise)],
  [
    'withGroup',
    (...errors) => withGroup((group) => errors.forEach((error, label) => group.go(() => raise(error), { label }))),
  ],
])('from inside %s', (_, fail) => {
  class Hopeless extends UnrecoverableError {}

  test.each([UnrecoverableError, Hopeless])('%o stops the retries, and every error arrives', async (Class) => {
    const { work, run } = await setUp();
    let calls = 0;
    work(() => (calls++, fail(new Error('other'), new Class('hopeless'))));
    const { reason } = await run({ attempts: 4 });
    expect([calls, reason.name, lines(reason)]).toEqual([1, 'MultiError', ['0: other', '1: hopeless']]);
  });

  test.each([
    ['RateLimitError', (_job, _token, queue) => queue.rateLimit(1).then(() => Worker.RateLimitError())],
    ['DelayedError', (job, token) => job.moveToDelayed(Date.now(), token).then(() => new DelayedError())],
    [
      'WaitingChildrenError',
      async (job, token, queue) => {
        await queue.add('child', {}, { parent: { id: job.id, queue: job.queueQualifiedName } });
        await job.moveToWaitingChildren(token);
        return new WaitingChildrenError();
      },
    ],
  ])('%s puts the job off, and the failures beside it are uncollected', async (_name, putOff) => {
    const lost = uncollected();
    const { queue, work, run } = await setUp();
    let calls = 0;
    work(async (job, token) => (calls++ > 0 ? 'done' : fail(new Error('other'), await putOff(job, token, queue))));
    expect([await run(), lost.flatMap(lines)]).toMatchObject([{ value: 'done', error: undefined }, ['0: other']]);
  });
});

test('a thrown object gives its message as the reason, and arrives', async () => {
  const { queue, work, run } = await setUp();
  work(() => raise({ message: 'rate limited', status: 429 }));
  expect((await run({ jobId: 'job' })).reason.value.status).toBe(429);
  expect((await queue.getJob('job')).failedReason).toBe('rate limited');
});

test('a refused Redis login leaks no password', async () => {
  const report = await reportingJob(() => admin().redis.auth('nobody', 'made-up-SECRET'))();
  expect([report.error.message, JSON.stringify(report).includes('SECRET')]).toEqual([
    expect.stringContaining('WRONGPASS'),
    false,
  ]);
});

test('the events of another prefix are refused', async () => {
  const queue = closing(new Queue('same', { connection: shared, prefix: 'a' }));
  const events = closing(new QueueEvents('same', { connection: shared, prefix: 'b' }));
  expect(await rejection(receiveQueueJob(await queue.add('job', {}), events))).toMatchObject({
    code: 'MERROR_INVALID_ARGUMENT',
    message: "queueEvents must be the QueueEvents of 'a:same', but got 'b:same'",
  });
});

describe('a stored report', () => {
  const rows = (count, fn) => forEach(range(count), (n) => fn(new Error(`bad row ${n}`)));

  test.each([
    [
      '100,000 that are reported',
      () => (range(100_000).forEach((n) => addToContext(new Error(`bad ${n}`))), raise('E')),
      100_001,
    ],
    ['20,000 that are thrown', () => rows(20_000, raise), 20_000],
    ['a huge message', () => (addToContext('x'.repeat(3e6)), raise('E')), 2],
    ['huge data', () => raise(Object.assign(new Error('E'), { data: range(500_000) })), 1],
    ['a huge aggregate', () => raise(new AggregateError(range(20_000).map((n) => new Error(`bad ${n}`)))), 1],
  ])('is at most 1 MB, and counts all: %s', async (_, processor, count) => {
    const { queue, work, run } = await setUp();
    work(processor);
    const { error } = await run({ jobId: 'job', attempts: 2 });
    const { logs } = await queue.getJobLogs('job');
    expect([error.errors.length + error.dropped, logs.map((line) => Buffer.byteLength(line) <= 1e6)]).toEqual([
      count,
      [true],
    ]);
    expect(error.errors.length).toBeGreaterThanOrEqual(Math.min(count, 200));
  });

  test('of a job that succeeds is bounded too, unless maxErrors asks for more', async () => {
    const kept = [];
    for (const options of [{}, { maxErrors: 5000 }]) {
      const { work, run } = await setUp();
      work(() => rows(5000, raise).catch(addToContext), options);
      const { value, error } = await run();
      kept.push([value, error.errors.length === 5000, error.errors.length + error.dropped]);
    }
    expect(kept).toEqual([
      [true, false, 5000],
      [true, true, 5000],
    ]);
  });

  test('is read in pages from the events, once its job is gone', async () => {
    const { queue, events, work, receive } = await setUp();
    work(({ name }) => name === 'last' && rows(5000, raise));
    await queue.addBulk(range(100).map(() => ({ name: 'early', data: {} })));
    const [job] = await Promise.all([queue.add('last', {}, { removeOnFail: true }), once(events, 'failed')]);
    const { redis } = admin();
    await redis.config('RESETSTAT');
    const { reason } = await receive(job);
    expect(reason.errors.length + reason.dropped).toBe(5000);
    expect(Number((await redis.info('commandstats')).match(/xread:calls=(\d+)/)[1])).toBeGreaterThan(5);
  });

  test('holds nothing that PostgreSQL refuses, and still arrives whole', async () => {
    const { queue, work, run } = await setUp();
    const message = 'a\0b \ud800 \\u0000 \u24000041';
    work(() => addToContext(new Error(message), { meta: { '\0': 1 } }));
    const [{ error, meta }] = (await run({ jobId: 'job' })).error.entries;
    expect([error.message, meta]).toEqual([message, { '\0': 1 }]);
    const stored = JSON.stringify((await queue.getJob('job')).returnvalue);
    expect(stored.replaceAll('\\\\', '')).not.toMatch(/\\u0000|\\ud800/);
  });
});

describe('waiting', () => {
  test('5,000 waits ask a few times a second, and all notice a drain', async () => {
    const { queue, events } = await setUp();
    const jobs = await queue.addBulk(range(5000).map(() => ({ name: 'job', data: {} })));
    const waits = mapSettled(jobs, (job) => receiveQueueJob(job, events));
    // Behind the first asks, on their connection.
    await sleep(0).then(() => queue.count());
    const { stat } = admin();
    const [before, since] = [await stat('total_commands_processed'), performance.now()];
    await sleep(1500);
    const calls = (await stat('total_commands_processed')) - before;
    expect(calls / ((performance.now() - since) / 1000)).toBeLessThanOrEqual(50);
    await queue.drain();
    expect((await waits).error.errors).toHaveLength(5000);
  });

  test.each([{ enableOfflineQueue: false }, { maxRetriesPerRequest: 1 }])(
    'goes on while Redis restarts, with %o',
    async (options) => {
      const settings = ['--dir', scratch(), '--appendonly', 'yes'];
      let redis = await startRedis(...settings);
      onTestFinished(() => redis.stop());
      const connection = connectionTo(redis.url);
      const { queue, work, receive } = await setUp(connection, { ...options, retryStrategy: () => 20 });
      const job = await queue.add('job', {});
      const lost = once(queue, 'error');
      await redis.stop();
      await lost;
      const waiting = receive(job);
      expect(await rejection(queue.count())).toBeInstanceOf(Error);
      redis = await startRedis(...settings, '--port', String(connection.port));
      work(() => 'done');
      expect(await waiting).toMatchObject({ value: 'done', error: undefined });
    },
  );

  test('ends when the queue is closed', async () => {
    const { queue, receive } = await setUp();
    const waiting = receive(await queue.add('job', {}));
    await queue.close();
    expect((await waiting).reason.message).toMatch(/closed/i);
  });

  test('ends when Redis refuses the question', async () => {
    const { queue, receive } = await setUp();
    const job = await queue.add('job', {});
    await admin().redis.set(queue.toKey('completed'), 'not a set');
    expect((await receive(job)).reason.message).toContain('WRONGTYPE');
  });
});

describe('a job that reports, and then returns a value that BullMQ cannot store', () => {
  test.each([
    ['circular', 'circular structure'],
    ['bigint', 'BigInt'],
    ['throwing toJSON', 'no JSON'],
  ])('fails, and its reports reach the producer: %s', async (name, message) => {
    const { work, run } = await setUp();
    work(() => addToContext('warning') && UNSENDABLE[name]());
    const { error } = await run({ attempts: 2, removeOnFail: true });
    expect(lines(error)).toEqual(['0: warning', expect.stringContaining(message)]);
  });

  test.each([
    ['a process', 'circular', 'circular structure'],
    ['a process', 'bigint', 'BigInt'],
    ['a thread', 'circular', 'circular structure'],
    ['a thread', 'bigint', 'BigInt'],
    ['a thread', 'method', 'could not be cloned'],
  ])('fails in the sandbox of %s, and its reports reach the producer: %s', async (sandbox, name, message) => {
    const { queue, run } = await setUp();
    const options = { connection: shared, useWorkerThreads: sandbox === 'a thread' };
    closing(new Worker(queue.name, fixture('sandboxed-processor.js'), options));
    expect(lines((await run({}, name, '')).error)).toEqual(['0: warning', expect.stringContaining(message)]);
  });

  test('completes if JSON merely leaves a part of the value out', async () => {
    const { work, run } = await setUp();
    work(() => addToContext('warning') && UNSENDABLE.method());
    const { value, error } = await run();
    expect([value, lines(error)]).toEqual([{ rows: 1 }, ['0: warning']]);
  });
});

describe('an error with a credential in its message', () => {
  class Throttled extends Error {
    #wait = 1;
    status = 429;

    get wait() {
      return this.#wait;
    }

    set wait(ms) {
      this.#wait = ms;
    }

    doubled() {
      return 2 * this.#wait;
    }
  }
  const MESSAGE = 'GET /me?api_key=SECRET';

  test.each([
    ['a getter over a private field', () => new Throttled(MESSAGE), (error) => error.wait, 1],
    [
      'a setter over a private field',
      () => new Throttled(MESSAGE),
      (error) => Object.assign(error, { wait: 3 }).wait,
      3,
    ],
    ['a method over a private field', () => Object.freeze(new Throttled(MESSAGE)), (error) => error.doubled(), 2],
    ["a DOMException's code", () => new DOMException(MESSAGE, 'TimeoutError'), (error) => error.code, 23],
    [
      'its class, its properties and its redacted text',
      () => new Throttled(MESSAGE),
      (error) => [error instanceof Throttled, error.constructor === Throttled, error.status, String(error)],
      [true, true, 429, 'Error: GET /me?api_key=[redacted]'],
    ],
  ])('gives backoffStrategy %s', async (_, make, look, expected) => {
    const { queue, run } = await setUp();
    const seen = [];
    function backoffStrategy(_attempts, _type, error) {
      try {
        seen.push(look(error));
      } catch (problem) {
        seen.push(problem);
      }
      return 1;
    }
    const processor = reportingProcessor(() => raise(make()));
    closing(new Worker(queue.name, processor, { connection: shared, settings: { backoffStrategy } }));
    await run({ jobId: 'job', attempts: 2, backoff: { type: 'custom' } });
    expect(seen).toEqual([expected]);
    expect(JSON.stringify(await queue.getJob('job'))).not.toContain('SECRET');
  });
});

describe('a sandboxed processor', () => {
  test('sends its report through the log, and can stop the retries', async () => {
    const { queue, work, run } = await setUp();
    work(fixture('sandboxed-processor.js'));
    const { reason, error } = await run({}, 'job', '');
    expect([reason instanceof QuotaError, lines(error)]).toEqual([true, ['0: warning', '0: over 5']]);
    expect(lines((await run({ attempts: 4, jobId: 'b' }, 'hopeless', '')).reason)).toEqual(['0: hopeless']);
    expect((await queue.getJob('b')).attemptsMade).toBe(1);
  });

  test('sends its report with a DOMException too, whose message is a getter', async () => {
    const { work, run } = await setUp();
    work(fixture('sandboxed-processor.js'));
    expect(lines((await run({}, 'dom', '')).error)).toEqual(['0: warning', '0: too late']);
  });

  test("gives a removed job's last errors to onUncollected", async () => {
    const { work, run } = await setUp();
    const file = join(scratch(), 'uncollected');
    work(fixture('sandboxed-processor.js'));
    expect((await run({ removeOnFail: true, attempts: 2 }, 'job', file)).reason.message).toBe('over 5');
    expect(readFileSync(file, 'utf8')).toBe('QuotaError: over 5\nMultiError: 1 error: warning\n');
  });
});

test("the parent of a flow can be awaited, and carries its children's reports up", async () => {
  const { queue, work, receive } = await setUp();
  work(async (job) =>
    job.name === 'child'
      ? addToContext(`from ${job.data}`) && job.data
      : Object.values(await job.getChildrenValues()).map((report) => receiveJob(report)),
  );
  const children = [{ name: 'child', queueName: queue.name, data: 7 }];
  const { job } = await closing(new FlowProducer({ connection: shared })).add({
    name: 'parent',
    queueName: queue.name,
    children,
  });
  const { value, error } = await receive(job);
  expect([value, lines(error)]).toEqual([[7], ['0: from 7']]);
});

describe.each([
  ['kept', {}],
  ['removed', { removeOnComplete: true, removeOnFail: true }],
])('events of an earlier run, which come late, of a job that is %s', (_, removal) => {
  /** Runs a job once. The events, as after a reconnect, tell of that only once the next wait has begun. */
  async function afterFirstRun(first, second) {
    const { queue, work, run } = await setUp();
    const [proceed, opts] = [gate(), { jobId: 'same', ...removal }];
    let calls = 0;
    work(() => (++calls === 1 ? first() : proceed.then(second)));
    await run(opts);
    const events = closing(new QueueEvents(queue.name, { connection: shared, lastEventId: '0', autorun: false }));
    async function receive(job) {
      const receiving = mapSettled([job], () => receiveQueueJob(job, events));
      const told = Promise.race([once(events, 'completed'), once(events, 'failed')]);
      events.run().catch(() => {});
      await told.then(idle).then(proceed.open);
      const { results, error } = await receiving;
      return [results[0].value, lines(error)];
    }
    return { queue, opts, receive };
  }

  test('do not end the wait for a job id that is used again', async () => {
    const { queue, opts, receive } = await afterFirstRun(
      () => 'first',
      () => raise('second'),
    );
    await queue.remove('same');
    expect(await receive(await queue.add('job', {}, opts))).toEqual([undefined, ['0: second']]);
  });

  test('do not end the wait for a job that is retried', async () => {
    const { queue, opts, receive } = await afterFirstRun(
      () => addToContext('stale') && raise('E'),
      () => raise('E'),
    );
    const job = (await queue.getJob('same')) ?? (await queue.add('job', {}, opts));
    if (job.failedReason) await job.retry();
    expect(await receive(job)).toEqual([undefined, ['0: E']]);
  });
});

test("a worker's reports take at most 16 MB of the events, and a producer that waits gets them all", async () => {
  const { queue, receive } = await setUp();
  const failAll = () => forEach(range(500), (n) => raise(new Error(`row ${n} ${'x'.repeat(100)}`)));
  const jobs = await queue.addBulk(range(50).map(() => ({ name: 'job', data: {}, opts: { removeOnFail: true } })));
  const receiving = Promise.all(jobs.map(receive));
  closing(new Worker(queue.name, reportingProcessor(failAll), { connection: shared, concurrency: 50 }));
  const received = await receiving;
  const redis = new Redis(shared);
  onTestFinished(() => redis.disconnect());
  const bytes = await redis.memory('USAGE', queue.toKey('events'), 'SAMPLES', 0);
  expect([bytes > 8e6 && bytes <= 16e6, received.map(({ error }) => error.errors.length)]).toEqual([
    true,
    jobs.map(() => 500),
  ]);
  expect([(await receive(jobs[0])).reason.errors, (await receive(jobs[49])).reason.errors.length]).toEqual([
    undefined,
    500,
  ]);
});

test('a credential in a message is stored nowhere, and the report still arrives', async () => {
  const { queue, work, run } = await setUp();
  work(() =>
    raise(Object.assign(new UnrecoverableError('cannot clone https://bot:SECRET@host/r.git'), { code: 'E_GIT' })),
  );
  const { reason } = await run({ jobId: 'job', attempts: 3 });
  const stored = [await queue.getJob('job'), await queue.getJobLogs('job')];
  expect([reason.code, stored[0].attemptsMade, JSON.stringify(stored).includes('SECRET')]).toEqual(['E_GIT', 1, false]);
});

test('arguments that are swapped are named by their class alone', async () => {
  const { queue, events } = await setUp();
  const { message } = await rejection(receiveQueueJob(events, await queue.add('job', {})));
  expect(message).toMatch(/^job must be .* but got an instance of QueueEvents$/);
});

test('with Redis full, a job that has failed still gives its report', async () => {
  const server = await startRedis('--maxmemory-policy', 'noeviction');
  onTestFinished(server.stop);
  const connection = connectionTo(server.url);
  const { queue, work, receive } = await setUp(connection);
  const worker = work(() => raise(new QuotaError('quota')));
  const job = await queue.add('job', {});
  await once(worker, 'failed');
  await worker.close();
  const redis = new Redis(connection);
  await redis.config('SET', 'maxmemory', '1');
  const { reason } = await receive(job);
  await redis.config('SET', 'maxmemory', '0');
  redis.disconnect();
  expect([reason instanceof QuotaError, reason.message]).toEqual([true, 'over quota']);
});

test.each([
  ['fails', 9, 'rejected', 'attempt 3'],
  ['succeeds', 3, 'fulfilled', 'attempt 2'],
])(
  "of a job that %s in the end, the log has the newest report and the user's own lines",
  async (_, good, status, newest) => {
    const { queue, work, run } = await setUp();
    work(async (job) => {
      await job.log('merror-report is what I look for');
      return job.attemptsMade === good || raise(new Error(`attempt ${job.attemptsMade}`));
    });
    expect((await run({ attempts: 4, jobId: 'job' })).status).toBe(status);
    const { logs } = await queue.getJobLogs('job');
    const reports = logs.filter((line) => line.startsWith('merror-report {'));
    expect([logs.length, reports]).toEqual([5, [expect.stringContaining(newest)]]);
  },
);

test("currentSignal is the job's signal, which cancelJob aborts, also for a run that is given it", async () => {
  const { work, run } = await setUp();
  const worker = work(async (job, _token, signal) => {
    await idle();
    if (currentSignal() !== signal) throw new Error('another signal');
    await map([0], (_, task) => (worker.cancelJob(job.id, 'called off'), untilAborted(task)), {
      signal: currentSignal(),
    });
  });
  expect((await run()).reason.message).toContain('called off');
});

test("where Redis refuses to give the report, the job's own reason comes", async () => {
  const server = await startRedis();
  onTestFinished(server.stop);
  const { queue, events, work } = await setUp(connectionTo(server.url));
  const worker = work(() => raise(new QuotaError('quota')));
  const job = await queue.add('job', {});
  await once(worker, 'failed');
  await worker.close();
  const redis = new Redis(connectionTo(server.url));
  await redis.acl('SETUSER', 'default', '-lrange');
  redis.disconnect();
  expect((await rejection(receiveQueueJob(job, events))).message).toBe('over quota');
});
