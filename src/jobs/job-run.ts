import { Collector, scopeFor } from '../collect/collector.js';
import { storage, type TaskScope } from '../collect/scope.js';
import { toError } from '../errors/normalize.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { checkCount, checkOptional, checkOptions } from '../support/options/checks.js';
import { checkRedact } from '../support/redaction/redact-option.js';
import { encode, encodingOf, type ReportEncoding } from '../wire/serialize.js';
import { type ErrorData, VERSION } from '../wire/version-1.js';
import type { JobReport } from './job-report.js';
import type { JobOptions } from './options.js';

/** One call of a job, before it is serialized. */
export type JobRun<R> = ({ value: R; error?: undefined } | { error: Error }) & { reported: MultiError | undefined };

/** Checks a job's options, and returns how its job reports are written. */
export function jobEncoding(options: JobOptions): ReportEncoding {
  checkOptions(options);
  const { details, redact, maxErrors = Infinity } = options;
  checkOptional('details', details, 'boolean');
  checkRedact(redact);
  return { ...encodingOf(options), maxMembers: checkCount('maxErrors', maxErrors, 0) };
}

/** Calls a job, and collects what it reports. It never rejects. A report after the job's end goes outward. */
export async function runJob<R>(job: () => R, maxErrors: number, signal?: AbortSignal): Promise<JobRun<Awaited<R>>> {
  const parent = storage.getStore();
  const collector = new Collector({ maxErrors }, 'builder');
  collector.unread.ownedBy(collector);
  try {
    const scope = scopeFor(collector, signal ? taskFor(signal, collector, parent?.task) : parent?.task);
    const value = await storage.run(scope, async (): Promise<Awaited<R>> => await job());
    return { value, reported: collector.build() };
  } catch (thrown) {
    return { error: toError(thrown), reported: collector.build() };
  } finally {
    collector.close(parent);
  }
}

/** A job that has a signal of its own, as `currentSignal` sees it. It belongs to no run, and holds no slot. */
function taskFor(signal: AbortSignal, collector: Collector, outer: TaskScope | undefined): TaskScope {
  return {
    signal,
    outer,
    get task() {
      return this;
    },
    report: (batch) => collector.report(batch),
    runsFor: () => false,
    lend: () => undefined,
  };
}

/** A run as a job report. It is one document, so an error that was reported and then thrown is still one error. */
export function toJobReport<R>(run: JobRun<R>, encoding: ReportEncoding): JobReport<R> {
  const roots = [run.error, run.reported].filter((error) => error !== undefined);
  const data = encode(roots, encoding);
  // The first root is written in full, and is never a reference.
  const jobReport: JobReport<R> = run.error
    ? { merror: VERSION, status: 'rejected', error: data.shift() as ErrorData }
    : { merror: VERSION, status: 'fulfilled', value: run.value };
  const [reported] = data;
  if (reported) jobReport.reported = reported;
  return jobReport;
}
