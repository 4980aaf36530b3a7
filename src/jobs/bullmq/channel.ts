// How a failed attempt's job report travels. BullMQ keeps only the message and stack of a failure, and a job's data and
// progress are the user's. So the job report goes to the job's log, which lasts as long as the job, and to the queue's
// event stream, which outlives a job that `removeOnFail` deletes.
import type { Job } from 'bullmq';
import { orElse, read } from '../../support/untrusted.js';
import type { JobReport } from '../job-report.js';
import type { ReportBudget } from './report-budget.js';
import type { Store } from './store.js';

/** The name of the event that carries a job report. */
export const REPORT_EVENT = 'merror-report';

const LOG_PREFIX = `${REPORT_EVENT} `;
const LOG_PAGE = 20;
const MAX_REASON = 200;

/** Sends a failed attempt's job report, marked with `reason`. Await it before the failure is thrown to BullMQ. */
export async function sendJobReport(
  job: Job,
  store: Store | undefined,
  budget: ReportBudget,
  jobReport: JobReport<unknown>,
  reason: string,
): Promise<void> {
  const text = JSON.stringify({ ...jobReport, reason: reason.slice(0, MAX_REASON) });
  await job.log(LOG_PREFIX + text);
  if (!store || job.id === undefined) return;
  await budget.publish(store, { event: REPORT_EVENT, jobId: job.id, report: text }, Buffer.byteLength(text));
  // Only the newest is ever read. An older one that stays costs memory, and nothing else.
  await store.pruneLogs(job.id, `${LOG_PREFIX}{`).catch(() => {});
}

/** The newest job report in a job's log, as JSON text. */
export async function loggedJobReport(store: Store, jobId: string): Promise<string | undefined> {
  let skip = 0;
  // The first page is one line. The job report is nearly always the last, and the others may be large.
  let count = 1;
  for (;;) {
    const lines = await store.logs(jobId, skip, count);
    const line = lines.find((each) => each.startsWith(LOG_PREFIX));
    if (line !== undefined || lines.length < count) return line?.slice(LOG_PREFIX.length);
    skip += count;
    count = LOG_PAGE;
  }
}

/** The job report in `text`, if it belongs to the failure that has this `reason`, and not to an earlier attempt. */
export function jobReportFor(reason: string, text: string | undefined): unknown {
  const jobReport = text === undefined ? undefined : orElse((): unknown => JSON.parse(text), undefined);
  const itsReason = read(jobReport, 'reason') ?? read(read(jobReport, 'error'), 'message');
  // Compared as bytes, since Redis keeps a half of a surrogate pair no better than UTF-8 does.
  const bytesOf = (each: string): Buffer => Buffer.from(each.slice(0, MAX_REASON));
  return typeof itsReason === 'string' && bytesOf(itsReason).equals(bytesOf(reason)) ? jobReport : undefined;
}
