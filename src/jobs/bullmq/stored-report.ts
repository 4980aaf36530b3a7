import { errorsOf, walkErrors } from '../../errors/walk.js';
import type { ReportEncoding } from '../../wire/serialize.js';
import { escapeUnstorable } from '../escapes.js';
import type { JobReport } from '../job-report.js';
import { type JobRun, toJobReport } from '../job-run.js';

const MAX_BYTES = 1_000_000;
/** What each error that `maxErrors` asks for may add to that. */
const BYTES_PER_ERROR = 20_000;
/** More than this many would not fit anyway. */
export const DEFAULT_MAX_ERRORS = 10_000;
/** Room for the marks around a stored job report. */
const MARGIN = 2000;
/** How many characters are kept of each text, at first and as the last resort. */
const LONG_TEXT = 8000;
const SHORT_TEXT = 200;

/**
 * A run's job report, cut to what a queue should store. It gives up long texts first, then errors, which are still
 * counted, and the details only if one error alone is too large. The job's own value is left alone.
 */
export function storedJobReport<R>(
  run: JobRun<R>,
  wanted: ReportEncoding,
  maxErrors: number | undefined,
): JobReport<R> {
  const maxBytes = Math.max(MAX_BYTES, (maxErrors ?? 0) * BYTES_PER_ERROR) - MARGIN;
  const maxMembers = maxErrors ?? DEFAULT_MAX_ERRORS;
  let encoding: ReportEncoding = { ...wanted, maxMembers };
  let widest: number | undefined;
  for (;;) {
    const jobReport = storable(toJobReport(run, encoding));
    const timesTooLarge = Buffer.byteLength(JSON.stringify({ ...jobReport, value: undefined })) / maxBytes;
    if (timesTooLarge <= 1) return jobReport;
    if (encoding.maxText === Infinity) {
      encoding = { ...encoding, maxText: LONG_TEXT };
    } else if (encoding.maxMembers > 1) {
      widest ??= widestIn(run);
      const fewer = Math.floor((0.95 * Math.min(encoding.maxMembers, widest)) / timesTooLarge);
      encoding = { ...encoding, maxMembers: Math.max(1, fewer) };
    } else if (encoding.details) {
      encoding = { ...encoding, details: false, maxMembers };
    } else if (encoding.maxMembers > 0) {
      encoding = { ...encoding, maxMembers: 0, maxText: SHORT_TEXT };
    } else {
      return jobReport;
    }
  }
}

/** How many members the run's largest aggregate has. */
function widestIn({ error, reported }: JobRun<unknown>): number {
  let widest = 0;
  for (const root of [error, reported]) {
    for (const each of walkErrors(root)) widest = Math.max(widest, errorsOf(each).length);
  }
  return widest;
}

/** A fulfilled job report is the job's return value, which BullMQ may store in PostgreSQL. */
function storable<R>(jobReport: JobReport<R>): JobReport<R> {
  if (jobReport.status !== 'fulfilled' || !jobReport.reported) return jobReport;
  const reported = escapeUnstorable(jobReport.reported);
  return reported ? Object.assign(jobReport, { reported, escaped: true }) : jobReport;
}
