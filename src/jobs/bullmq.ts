// The entry point `merror/bullmq`. It takes only types from bullmq, and works with the objects that it is given.
import type { Job, Processor, QueueEvents } from 'bullmq';
import { handOver } from '../collect/uncollected.js';
import { classesIn, type DeserializeOptions } from '../errors/deserialize.js';
import { checkFunction, checkOptions, invalidArgument } from '../errors/misuse.js';
import { messageOf, nameOf } from '../errors/normalize.js';
import { preview } from '../errors/text.js';
import { read } from '../errors/untrusted.js';
import { wrapError } from '../errors/wrap.js';
import { checkSignal } from '../tasks/abort.js';
import type { JobReport } from './job-report.js';
import { runJob, toReport } from './job-run.js';
import { backendOf, sendReport } from './queue-channel.js';
import { watchJob } from './queue-watch.js';
import { receiveJob } from './receive-job.js';

// A processor throws these to put a job off, not to fail it.
const POSTPONEMENTS = new Set(['DelayedError', 'WaitingError', 'WaitingChildrenError']);
const RATE_LIMITED = 'bullmq:rateLimitExceeded';

/**
 * Wraps a BullMQ processor, so that `receiveQueueJob` gets the job's whole error and all that it reported.
 * A job that throws still fails, so retries and `UnrecoverableError` work. One that returns completes, with a
 * `JobReport` as its return value.
 *
 * @example
 * new Worker('checks', reportingProcessor((job) => check(job.data)), { connection });
 */
export function reportingProcessor<T, R, N extends string = string>(
  processor: (job: Job<T, JobReport<Awaited<R>>, N>, token?: string, signal?: AbortSignal) => R,
): Processor<T, JobReport<Awaited<R>>, N> {
  checkFunction('processor', processor);
  // BullMQ passes the signal only to a function that declares three parameters.
  return async (job, token, signal) => {
    const run = await runJob(() => processor(job, token, signal));
    const { error, reported } = run;
    const giveUp = (lost: Error | undefined): void => lost && handOver({ error: lost, path: [`job ${job.id}`] });
    if (!error) return toReport(run);

    if (POSTPONEMENTS.has(nameOf(error)) || messageOf(error) === RATE_LIMITED) {
      // No report of this attempt will be read.
      giveUp(reported);
      throw error;
    }
    await sendReport(job, toReport(run)).catch((problem: unknown) => {
      giveUp(wrapError(problem, "Cannot send the job's report"));
      giveUp(reported);
    });
    throw error;
  };
}

/**
 * Waits for a job to end, or finds that it has, and then does what `receiveJob` does with its last attempt's report.
 * Where there is no report, as when a worker was killed, it throws an Error with BullMQ's own reason.
 * An abort of `signal` ends the wait with its reason, and leaves the job alone.
 *
 * @example
 * await mapSettled(jobs, (job, { signal }) => receiveQueueJob(job, queueEvents, { signal }));
 */
export async function receiveQueueJob<R>(
  job: Pick<Job<unknown, JobReport<R> | R>, 'id' | 'queueName' | 'returnvalue'>,
  queueEvents: Pick<QueueEvents, 'name'> & NodeJS.EventEmitter,
  options: DeserializeOptions & { signal?: AbortSignal | undefined } = {},
): Promise<R> {
  const backend = backendOf(job);
  if (!backend || job.id === undefined) throw invalidArgument('job', 'a job that a BullMQ queue gave', job);
  // Job ids repeat from queue to queue, so the wrong events would give another job's result.
  const queueName = read(queueEvents, 'name');
  if (queueName !== job.queueName || typeof read(queueEvents, 'on') !== 'function') {
    throw invalidArgument('queueEvents', `the QueueEvents of ${preview(job.queueName)}`, queueName ?? queueEvents);
  }
  checkOptions(options);
  const { signal } = options;
  const classes = classesIn(options);
  checkSignal(signal);
  signal?.throwIfAborted();

  const ending = await watchJob(job.id, backend, queueEvents, signal);
  const report = ending.status === 'completed' ? ending.value : ending.report;
  if (typeof read(report, 'merror') === 'number' && read(report, 'status') !== undefined) {
    return receiveJob(report as JobReport<R>, { classes });
  }
  if (ending.status === 'failed') throw new Error(ending.reason);
  return ending.value as R;
}
