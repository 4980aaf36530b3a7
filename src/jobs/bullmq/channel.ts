// How a failed attempt's report travels. BullMQ keeps only the message and stack of a failure, and a job's data and
// progress are the user's. So the report goes to the job's log, which lasts as long as the job, and to the queue's
// event stream, which outlives a job that `removeOnFail` deletes.
import type { IQueueBackend, Job } from 'bullmq';
import { orElse, read } from '../../support/untrusted.js';
import type { JobReport } from '../job-report.js';

/** The name of the event that carries a report. */
export const REPORT_EVENT = 'merror-report';

const LOG_PREFIX = `${REPORT_EVENT} `;
const DEFAULT_MAX_EVENTS = 10_000;

/** The store behind a job. BullMQ marks it protected, and a job in a sandboxed processor has none. */
export function backendOf(job: object): IQueueBackend | undefined {
  return read(job, 'backend') as IQueueBackend | undefined;
}

/** Sends a failed attempt's report. It has arrived before BullMQ hears of the failure. */
export async function sendReport(job: Job, report: JobReport<unknown>): Promise<void> {
  const text = JSON.stringify(report);
  await job.log(LOG_PREFIX + text);
  const backend = backendOf(job);
  if (!backend || job.id === undefined) return;
  // Publishing trims the stream, so it has to be told the queue's own limit.
  const maxEvents = Number((await backend.getQueueMetaField('opts.maxLenEvents')) ?? DEFAULT_MAX_EVENTS);
  await backend.publishEvent({ event: REPORT_EVENT, jobId: job.id, report: text }, maxEvents);
}

/** The newest report in a job's log. */
export async function loggedReport(backend: IQueueBackend, jobId: string): Promise<string | undefined> {
  const { logs } = await backend.getJobLogs(jobId, 0, -1, true);
  return logs.findLast((line) => line.startsWith(LOG_PREFIX))?.slice(LOG_PREFIX.length);
}

/** The report in `text`, if it tells of the failure that BullMQ gives `reason` for and not of an earlier attempt. */
export function reportFor(reason: string, text: string | undefined): unknown {
  const report = text === undefined ? undefined : orElse((): unknown => JSON.parse(text), undefined);
  const message = read(read(report, 'error'), 'message');
  // Compared as bytes, since Redis keeps a half of a surrogate pair no better than UTF-8 does.
  return typeof message === 'string' && Buffer.from(message).equals(Buffer.from(reason)) ? report : undefined;
}
