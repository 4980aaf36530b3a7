import type { Job, Processor } from 'bullmq';
import { handOver } from '../../collect/uncollected.js';
import { wrapError } from '../../errors/wrap.js';
import { checkFunction } from '../../support/options/checks.js';
import { asText } from '../../support/text.js';
import { read } from '../../support/untrusted.js';
import type { JobReport } from '../job-report.js';
import { jobEncoding, runJob } from '../job-run.js';
import type { JobOptions } from '../options.js';
import { sendJobReport } from './channel.js';
import { ReportBudget } from './report-budget.js';
import { failIfUnstorable } from './return-value.js';
import { storeOf } from './store.js';
import { DEFAULT_MAX_ERRORS, storedJobReport } from './stored-report.js';
import { failureFor, isUnrecoverable, postponementIn, withOwnMessage } from './verdicts.js';

/**
 * Wraps a BullMQ processor, so that `receiveQueueJob` gets the job's whole error and all that it reported.
 * A job that throws still fails, so retries work, and so do `UnrecoverableError`, `DelayedError` and their kin, also
 * from inside a fan-out. One that returns completes, with a `JobReport` as its return value. A stored job report is at
 * most 1 MB unless `maxErrors` asks for more, and counts the rest as `dropped`. `currentSignal()` is the job's signal.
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
  const { maxErrors } = options;
  const budgets = new Map<string, ReportBudget>();
  // BullMQ passes the signal only to a function that declares three parameters.
  return async (job, token, signal) => {
    const store = storeOf(job);
    const isSandboxed = !store;
    const finished = await runJob(() => processor(job, token, signal), maxErrors ?? DEFAULT_MAX_ERRORS, signal);
    const run = failIfUnstorable(finished, { isSandboxed });
    const { error, reported } = run;
    if (!error) return storedJobReport(run, encoding, maxErrors);

    const postponement = postponementIn(error);
    if (postponement) {
      // No job report of this attempt will be read.
      handOverAll(job, [postponement.others, reported]);
      throw postponement.thrown;
    }

    const failure = failureFor(error, encoding.redactor);
    const budget = budgets.get(job.queueQualifiedName) ?? new ReportBudget();
    budgets.set(job.queueQualifiedName, budget);
    try {
      const jobReport = storedJobReport(run, encoding, maxErrors);
      await sendJobReport(job, store, budget, jobReport, asText(read(failure, 'message')));
      // A sandbox sends no event, and only writes to the log.
      if (isSandboxed && isGoneAfter(job, error)) handOverAll(job, [error, reported]);
    } catch (problem) {
      handOverAll(job, [wrapError(problem, "Cannot send the job's report"), reported]);
    }
    throw isSandboxed ? withOwnMessage(failure) : failure;
  };
}

/** Passes errors that no producer will get to the worker's `onUncollected`. */
function handOverAll(job: Job, errors: readonly (Error | undefined)[]): void {
  for (const error of errors) {
    if (error) handOver({ error, path: [`job ${job.id}`] });
  }
}

/** Whether this failure removes the job at once, and its log with it. */
function isGoneAfter({ opts, attemptsMade }: Job, error: Error): boolean {
  const keep: unknown = opts.removeOnFail;
  const keepsNone = keep === true || [keep, read(keep, 'count'), read(keep, 'age')].includes(0);
  return keepsNone && (attemptsMade + 1 >= (opts.attempts ?? 0) || isUnrecoverable(error));
}
