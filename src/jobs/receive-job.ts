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
  const status = read(report, 'status');
  if (status !== 'fulfilled' && status !== 'rejected') {
    throw invalidReport(`a job report's "status" must be 'fulfilled' or 'rejected', but is ${describeValue(status)}`);
  }
  const reportedData = read(report, 'reported');
  const roots = [
    ...(status === 'rejected' ? [read(report, 'error')] : []),
    ...(reportedData === undefined ? [] : [reportedData]),
  ];
  const errors = decode(read(report, 'escaped') === true ? restoreUnstorable(roots) : roots, options);
  const thrown = status === 'rejected' ? errors.shift() : undefined;

  const [reported] = errors;
  if (reported && !isMultiError(reported)) throw invalidReport('"reported" must be a MultiError');
  if (reported) {
    // One by one, as the job reported them.
    const scope = storage.getStore();
    for (const entry of reported.entries) deliver(scope, { entries: [entry], dropped: 0 });
    if (reported.dropped > 0) deliver(scope, { entries: [], dropped: reported.dropped });
  }
  if (thrown) throw isMultiError(thrown) ? (thrown as MultiError).thaw() : thrown;
  return read(report, 'value') as R;
}
