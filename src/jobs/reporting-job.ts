import { checkFunction } from '../support/options/checks.js';
import type { JobReport } from './job-report.js';
import { jobEncoding, runJob, toJobReport } from './job-run.js';
import type { JobOptions } from './options.js';
import { keepingTransfers } from './transfers.js';

/**
 * Wraps a job for a worker thread or a child process. The result never rejects: it resolves with a job report of the
 * job's value or error, and of all that the job gave to `addToContext`. Read that with `receiveJob`.
 * A value from `Piscina.move`, or a `Transfer` of workerpool, is still moved.
 *
 * @example
 * export default reportingJob(async (file: string) => JSON.parse(await readFile(file, 'utf8')));
 */
export function reportingJob<A extends unknown[], R>(
  job: (...args: A) => R,
  options: JobOptions = {},
): (...args: A) => Promise<JobReport<Awaited<R>>> {
  checkFunction('job', job);
  const encoding = jobEncoding(options);
  return async function (this: unknown, ...args: A): Promise<JobReport<Awaited<R>>> {
    const run = await runJob(() => job.apply(this, args), encoding.maxMembers);
    if (run.error) return toJobReport(run, encoding);
    return keepingTransfers(run.value, (value) => toJobReport({ ...run, value }, encoding));
  };
}
