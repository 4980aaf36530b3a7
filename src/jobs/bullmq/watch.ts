import { abortable, delay } from 'abort-controller-x';
import type { IQueueBackend } from 'bullmq';
import { watchAbort } from '../../run/abort.js';
import { orElse } from '../../support/untrusted.js';
import { loggedReport, REPORT_EVENT, reportFor } from './channel.js';
import { traceOf } from './history.js';

/** How a queued job ended. */
export type QueueEnding =
  | { readonly status: 'completed'; readonly value: unknown }
  | { readonly status: 'failed'; readonly reason: string; readonly report: unknown };

/** The events of a queue. */
export interface Events {
  on(event: string, listener: (fields: Fields) => void): unknown;
  off(event: string, listener: (fields: Fields) => void): unknown;
}

interface Fields {
  readonly report?: string;
  readonly failedReason?: string;
  readonly returnvalue?: unknown;
}

const FIRST_POLL_MS = 250;
const MAX_POLL_MS = 5000;
const [MISSING, COMPLETED, FAILED] = [-1, 1, 2];

/**
 * Waits for a job's end. Events bring it promptly. The store is asked as well, ever more rarely, because events
 * miss a job that ended earlier, one that is drained, and whatever happens while their connection is being made.
 * It rejects when `signal`, which must be live, aborts.
 */
export async function watchJob(
  jobId: string,
  backend: IQueueBackend,
  events: Events,
  signal: AbortSignal | undefined,
): Promise<QueueEnding> {
  const wait = new AbortController();
  const stopWatch = signal && watchAbort(signal, () => wait.abort(signal.reason));
  const listeners = new Map<string, (fields: Fields) => void>();
  const heard = new Promise<QueueEnding>((resolve) => {
    let report: string | undefined;
    listeners.set(REPORT_EVENT, (fields) => (report = fields.report));
    listeners.set('completed', ({ returnvalue }) => resolve({ status: 'completed', value: returnvalue }));
    listeners.set('failed', ({ failedReason = '' }) => resolve(failure(jobId, backend, failedReason, report)));
  });
  for (const [event, listener] of listeners) events.on(`${event}:${jobId}`, listener);
  try {
    return await abortable(wait.signal, Promise.race([heard, poll(jobId, backend, wait.signal)]));
  } finally {
    stopWatch?.();
    // Ends the polling.
    wait.abort();
    for (const [event, listener] of listeners) events.off(`${event}:${jobId}`, listener);
  }
}

async function poll(jobId: string, backend: IQueueBackend, signal: AbortSignal): Promise<QueueEnding> {
  for (let pause = FIRST_POLL_MS; ; pause = Math.min(2 * pause, MAX_POLL_MS)) {
    const [state, text] = (await backend.isFinished(jobId, true)) as [number, string | null];
    if (state === COMPLETED) return completion(text ?? 'null');
    if (state === FAILED) return await failure(jobId, backend, text ?? '', undefined);
    if (state === MISSING) return await afterRemoval(jobId, backend);
    await delay(signal, pause);
  }
}

async function afterRemoval(jobId: string, backend: IQueueBackend): Promise<QueueEnding> {
  const { end, report } = (await traceOf(backend, jobId)) ?? {};
  if (end?.status === 'completed') return completion(end.text);
  const reason = end?.text ?? `Job ${jobId} was removed from its queue, and no event tells how it ended`;
  return { status: 'failed', reason, report: reportFor(reason, report) };
}

function completion(json: string): QueueEnding {
  return { status: 'completed', value: orElse((): unknown => JSON.parse(json), undefined) };
}

async function failure(jobId: string, backend: IQueueBackend, reason: string, heard?: string): Promise<QueueEnding> {
  const report =
    reportFor(reason, heard) ??
    reportFor(reason, await loggedReport(backend, jobId)) ??
    reportFor(reason, (await traceOf(backend, jobId))?.report);
  return { status: 'failed', reason, report };
}
