import type { Job, QueueEvents } from 'bullmq';
import { classesIn, type DeserializeOptions } from '../../multi-error/deserialize.js';
import { checkSignal } from '../../run/abort.js';
import { checkOptions, invalidArgument } from '../../support/checks.js';
import { preview } from '../../support/text.js';
import { read } from '../../support/untrusted.js';
import type { JobReport } from '../job-report.js';
import { receiveJob } from '../receive-job.js';
import { backendOf } from './channel.js';
import { watchJob } from './watch.js';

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
