import type { Job, QueueEvents } from 'bullmq';
import { classesIn, type DeserializeOptions } from '../../multi-error/deserialize.js';
import { checkOptions, invalidArgument } from '../../support/options/checks.js';
import { describeValue } from '../../support/options/describe-value.js';
import { checkSignal } from '../../support/signals.js';
import { hasMethods, read } from '../../support/untrusted.js';
import type { JobReport } from '../job-report.js';
import { receiveJob } from '../receive-job.js';
import { NEEDED_VERSION, storeOf } from './store.js';
import { watchJob } from './watch.js';

/**
 * Waits for a job to end, or finds that it has, and then does what `receiveJob` does with its last attempt's job report.
 * Where there is none, as when a worker was killed, it throws an Error with BullMQ's own reason.
 * It goes on waiting while Redis is out of reach. An abort of `signal` ends the wait with its reason, and leaves the
 * job alone. Closing the connection of the job's queue ends it too.
 *
 * @example
 * await mapSettled(jobs, (job, { signal }) => receiveQueueJob(job, queueEvents, { signal }));
 */
export async function receiveQueueJob<R>(
  job: Pick<Job<unknown, JobReport<R> | R>, 'id' | 'queueName' | 'returnvalue'>,
  queueEvents: Pick<QueueEvents, 'name'> & NodeJS.EventEmitter,
  options: DeserializeOptions & { signal?: AbortSignal | undefined } = {},
): Promise<R> {
  const store = storeOf(job);
  if (!store || job.id === undefined) {
    throw invalidArgument('job', `a job from a queue of ${NEEDED_VERSION}`, job);
  }
  checkQueueEvents(queueEvents, job);
  checkOptions(options);
  const { signal } = options;
  const classes = classesIn(options);
  checkSignal(signal);
  signal?.throwIfAborted();

  const ending = await watchJob(job.id, store, queueEvents, signal);
  const result = ending.status === 'completed' ? ending.value : ending.jobReport;
  if (isJobReport(result)) return receiveJob(result as JobReport<R>, { classes });
  if (ending.status === 'failed') throw new Error(ending.reason);
  return ending.value as R;
}

/** Job ids repeat from queue to queue, and from prefix to prefix, so the wrong events would give another job's result. */
function checkQueueEvents(queueEvents: unknown, job: Pick<Job, 'queueName'>): void {
  const wanted = read(job, 'queueQualifiedName');
  const given = read(queueEvents, 'qualifiedName');
  const isOfSameQueue = read(queueEvents, 'name') === job.queueName && (given === undefined || given === wanted);
  if (isOfSameQueue && hasMethods(queueEvents, 'on', 'off')) return;
  const expected = `the QueueEvents of ${describeValue(wanted ?? job.queueName)}`;
  throw invalidArgument('queueEvents', expected, given ?? queueEvents);
}

function isJobReport(value: unknown): boolean {
  return typeof read(value, 'merror') === 'number' && read(value, 'status') !== undefined;
}
