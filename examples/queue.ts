// Checks every JSON file under a folder through a BullMQ queue, and prints one report.
// Usage: npx tsx examples/queue.ts [folder]. It uses the Redis at REDIS_URL, or else starts a redis-server of its own.
// The worker is in this process to keep the example short. It could be on any machine that has the files.
import { randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import { Queue, QueueEvents, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import { type JobReport, mapSettled, runMain } from 'merror';
import { receiveQueueJob, reportingProcessor } from 'merror/bullmq';
import { checkFile, listFiles, pathOf, printReport } from './json-files.js';
import { startRedis } from './redis-server.js';

await runMain(
  async (group) => {
    const files = await listFiles();
    let url = process.env.REDIS_URL;
    if (url === undefined) {
      const redis = await startRedis();
      group.defer(redis.stop);
      url = redis.url;
    }
    // No reconnecting: an example should say that Redis is not there, not wait for it.
    const connection = new Redis(url, { maxRetriesPerRequest: null, retryStrategy: () => null, lazyConnect: true });
    connection.on('error', (error) => group.add(error, { label: 'redis' }));
    group.defer(() => connection.disconnect());
    await connection.connect();

    const name = `check-json-${randomUUID()}`;
    const queue = new Queue<string, JobReport<number>>(name, { connection });
    group.defer(() => queue.close());
    group.defer(() => queue.obliterate({ force: true }));
    const events = new QueueEvents(name, { connection });
    group.defer(() => events.close());
    const processor = reportingProcessor((job: { data: string }) => checkFile(job.data));
    const worker = new Worker(name, processor, { connection, concurrency: 8 });
    group.defer(() => worker.close());

    const { results, error } = await mapSettled(
      files,
      async (file, { signal }) => receiveQueueJob(await queue.add('check', resolve(pathOf(file))), events, { signal }),
      { label: 'check', itemLabel: (file) => file, concurrency: 100 },
    );
    printReport(results, error);
  },
  { cascade: true },
);
