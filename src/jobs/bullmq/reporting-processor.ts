import type { Job, Processor } from 'bullmq';
import { handOver } from '../../collect/uncollected.js';
import { messageOf, nameOf } from '../../errors/normalize.js';
import { wrapError } from '../../errors/wrap.js';
import { checkFunction } from '../../support/checks.js';
import type { JobReport } from '../job-report.js';
import { jobEncoding, runJob, toReport } from '../job-run.js';
import type { JobOptions } from '../options.js';
import { sendReport } from './channel.js';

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
  options: JobOptions = {},
): Processor<T, JobReport<Awaited<R>>, N> {
  checkFunction('processor', processor);
  const encoding = jobEncoding(options);
  // BullMQ passes the signal only to a function that declares three parameters.
  return async (job, token, signal) => {
    const run = await runJob(() => processor(job, token, signal), encoding.maxMembers);
    const { error, reported } = run;
    const giveUp = (lost: Error | undefined): void => lost && handOver({ error: lost, path: [`job ${job.id}`] });
    if (!error) return toReport(run, encoding);

    if (POSTPONEMENTS.has(nameOf(error)) || messageOf(error) === RATE_LIMITED) {
      // No report of this attempt will be read.
      giveUp(reported);
      throw error;
    }
    await sendReport(job, toReport(run, encoding)).catch((problem: unknown) => {
      giveUp(wrapError(problem, "Cannot send the job's report"));
      giveUp(reported);
    });
    throw error;
  };
}
