import { checkFunction } from '../support/checks.js';
import type { JobReport } from './job-report.js';
import { jobEncoding, runJob, toReport } from './job-run.js';
import type { JobOptions } from './options.js';

/**
 * Wraps a job for a worker thread or a child process. The result never rejects: it resolves with a report of the
 * job's value or error, and of all that the job gave to `addToContext`. Read that with `receiveJob`.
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
    return toReport(await runJob(() => job.apply(this, args), encoding.maxMembers), encoding);
  };
}
