import { errorsOf, walkErrors } from '../../errors/walk.js';
import type { ReportEncoding } from '../../wire/serialize.js';
import { escapeUnstorable } from '../escapes.js';
import type { JobReport } from '../job-report.js';
import { type JobRun, toReport } from '../job-run.js';

const MAX_BYTES = 1_000_000;
/** What each error that `maxErrors` asks for may add to that. */
const BYTES_PER_ERROR = 20_000;
/** More than this many would not fit anyway. */
export const DEFAULT_MAX_ERRORS = 10_000;
/** Room for the marks around a stored report. */
const MARGIN = 2000;

/**
 * A run's report, cut to what a queue should store. It gives up long texts first, then errors, which are still
 * counted, and the details only if one error alone is too large. The job's own value is left alone.
 */
export function storedReport<R>(run: JobRun<R>, wanted: ReportEncoding, maxErrors: number | undefined): JobReport<R> {
  const maxBytes = Math.max(MAX_BYTES, (maxErrors ?? 0) * BYTES_PER_ERROR) - MARGIN;
  const maxMembers = maxErrors ?? DEFAULT_MAX_ERRORS;
  let encoding: ReportEncoding = { ...wanted, maxMembers };
  let widest: number | undefined;
  for (;;) {
    const report = storable(toReport(run, encoding));
    const excess = Buffer.byteLength(JSON.stringify({ ...report, value: undefined })) / maxBytes;
    if (excess <= 1) return report;
    if (encoding.maxText === Infinity) encoding = { ...encoding, maxText: 8000 };
    else if (encoding.maxMembers > 1) {
      widest ??= widestIn(run);
      const fewer = Math.floor((0.95 * Math.min(encoding.maxMembers, widest)) / excess);
      encoding = { ...encoding, maxMembers: Math.max(1, fewer) };
    } else if (encoding.details) encoding = { ...encoding, details: false, maxMembers };
    else if (encoding.maxMembers > 0) encoding = { ...encoding, maxMembers: 0, maxText: 200 };
    else return report;
  }
}

/** How many members its largest aggregate has. */
function widestIn({ error, reported }: JobRun<unknown>): number {
  let widest = 0;
  for (const root of [error, reported])
    for (const each of walkErrors(root)) widest = Math.max(widest, errorsOf(each).length);
  return widest;
}

function storable<R>(report: JobReport<R>): JobReport<R> {
  if (report.status !== 'fulfilled' || !report.reported) return report;
  const reported = escapeUnstorable(report.reported);
  return reported ? Object.assign(report, { reported, escaped: true }) : report;
}
