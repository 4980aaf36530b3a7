import { deliver } from '../collect/context.js';
import { storage } from '../collect/scope.js';
import { isMultiError } from '../errors/entry.js';
import { checkVersion, decode, type DeserializeOptions } from '../multi-error/deserialize.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { describeValue } from '../support/options/describe-value.js';
import { read } from '../support/untrusted.js';
import { invalidReport } from '../wire/decoder.js';
import { restoreUnstorable } from './escapes.js';
import type { JobReport } from './job-report.js';

/**
 * Makes a remote job behave like a local call: what the job reported goes to `addToContext`, and then its value is
 * returned or its error is thrown.
 *
 * @throws With code `MERROR_INVALID_REPORT` if `report` did not come from `reportingJob`.
 * @example
 * await map(files, (file) => pool.run(file).then(receiveJob));
 */
export function receiveJob<R>(report: JobReport<R>, options?: DeserializeOptions): R {
  checkVersion(report, 'reportingJob');
  const { thrown, reported } = errorsIn(report, options);
  if (reported) reportAgain(reported);
  if (thrown) throw isMultiError(thrown) ? (thrown as MultiError).thaw() : thrown;
  return read(report, 'value') as R;
}

/** What the job threw and what it reported. They are read as one document, since they may share errors. */
function errorsIn(
  jobReport: unknown,
  options: DeserializeOptions | undefined,
): Record<'thrown' | 'reported', Error | undefined> {
  const status = read(jobReport, 'status');
  if (status !== 'fulfilled' && status !== 'rejected') {
    throw invalidReport(`a job report's "status" must be 'fulfilled' or 'rejected', but is ${describeValue(status)}`);
  }
  const roots = status === 'rejected' ? [read(jobReport, 'error')] : [];
  const reportedData = read(jobReport, 'reported');
  if (reportedData !== undefined) roots.push(reportedData);
  const errors = decode(read(jobReport, 'escaped') === true ? restoreUnstorable(roots) : roots, options);
  const thrown = status === 'rejected' ? errors.shift() : undefined;
  return { thrown, reported: errors[0] };
}

/** Passes the job's reports to the caller's context, one by one, as the job made them. */
function reportAgain(reported: Error): void {
  if (!isMultiError(reported)) throw invalidReport('"reported" must be a MultiError');
  const scope = storage.getStore();
  for (const entry of reported.entries) deliver(scope, { entries: [entry], dropped: 0 });
  if (reported.dropped > 0) deliver(scope, { entries: [], dropped: reported.dropped });
}
