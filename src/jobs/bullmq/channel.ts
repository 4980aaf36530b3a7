// How a failed attempt's report travels. BullMQ keeps only the message and stack of a failure, and a job's data and
// progress are the user's. So the report goes to the job's log, which lasts as long as the job, and to the queue's
// event stream, which outlives a job that `removeOnFail` deletes.
import type { Job } from 'bullmq';
import { orElse, read } from '../../support/untrusted.js';
import type { JobReport } from '../job-report.js';
import type { ReportBudget } from './report-budget.js';
import type { Store } from './store.js';

/** The name of the event that carries a report. */
export const REPORT_EVENT = 'merror-report';

const LOG_PREFIX = `${REPORT_EVENT} `;
const LOG_PAGE = 20;
const MAX_REASON = 200;

/** Sends a failed attempt's report. It has arrived before BullMQ hears of the failure, and stores its `reason`. */
export async function sendReport(
  job: Job,
  store: Store | undefined,
  budget: ReportBudget,
  report: JobReport<unknown>,
  reason: string,
): Promise<void> {
  const text = JSON.stringify({ ...report, reason: reason.slice(0, MAX_REASON) });
  await job.log(LOG_PREFIX + text);
  if (!store || job.id === undefined) return;
  await budget.publish(store, { event: REPORT_EVENT, jobId: job.id, report: text }, Buffer.byteLength(text));
  // Only the newest is ever read. An older one that stays costs memory, and nothing else.
  await store.pruneLogs(job.id, `${LOG_PREFIX}{`).catch(() => {});
}

/** The newest report in a job's log. */
export async function loggedReport(store: Store, jobId: string): Promise<string | undefined> {
  // It is nearly always the last line, and the others may be large.
  for (let skip = 0, count = 1; ; skip += count, count = LOG_PAGE) {
    const lines = await store.logs(jobId, skip, count);
    const line = lines.find((each) => each.startsWith(LOG_PREFIX));
    if (line !== undefined || lines.length < count) return line?.slice(LOG_PREFIX.length);
  }
}

/** The report in `text`, if it tells of the failure that BullMQ gives `reason` for and not of an earlier attempt. */
export function reportFor(reason: string, text: string | undefined): unknown {
  const report = text === undefined ? undefined : orElse((): unknown => JSON.parse(text), undefined);
  const told = read(report, 'reason') ?? read(read(report, 'error'), 'message');
  // Compared as bytes, since Redis keeps a half of a surrogate pair no better than UTF-8 does.
  const bytesOf = (each: string): Buffer => Buffer.from(each.slice(0, MAX_REASON));
  return typeof told === 'string' && bytesOf(told).equals(bytesOf(reason)) ? report : undefined;
}
