import { messageOf, toError } from '../../errors/normalize.js';
import { watchAbort } from '../../support/signals.js';
import { orElse } from '../../support/untrusted.js';
import { loggedReport, REPORT_EVENT, reportFor } from './channel.js';
import { type Polled, Poller } from './poller.js';
import type { Store } from './store.js';

/** How a queued job ended. */
export type QueueEnding =
  | { readonly status: 'completed'; readonly value: unknown }
  | { readonly status: 'failed'; readonly reason: string; readonly report: unknown };

/** The events of a queue. */
export interface Events {
  on(event: string, listener: Listener): unknown;
  off(event: string, listener: Listener): unknown;
  waitUntilReady?(): Promise<unknown>;
}

type Listener = (fields: Fields, eventId: string) => void;

interface Fields {
  readonly report?: string;
  readonly failedReason?: string;
  readonly returnvalue?: unknown;
}

const FIRST_POLL_MS = 250;
const MAX_POLL_MS = 5000;
const [MISSING, COMPLETED, FAILED] = [-1, 1, 2];
/** How Redis starts an error that another try cannot mend. */
const REFUSAL = /^(?!LOADING|BUSY|TRYAGAIN|READONLY|CLUSTERDOWN|MASTERDOWN|NOSCRIPT|ERR max number)[A-Z]{3,} /;

const pollers = new WeakMap<Events, Poller>();

/**
 * Waits for a job's end, by its events and by asking its store. It goes on while the store is out of reach, and
 * rejects when that is closed for good, or when `signal`, which must be live, aborts.
 */
export async function watchJob(
  jobId: string,
  store: Store,
  events: Events,
  signal: AbortSignal | undefined,
): Promise<QueueEnding> {
  const poller = pollerOf(events);
  const wait = new Wait(jobId, store, poller);
  const stopWatch = signal && watchAbort(signal, () => wait.fail(signal.reason));
  for (const [event, listener] of wait.listeners) events.on(`${event}:${jobId}`, listener);
  poller.add(wait);
  try {
    return await wait.ending;
  } finally {
    stopWatch?.();
    poller.delete(wait);
    for (const [event, listener] of wait.listeners) events.off(`${event}:${jobId}`, listener);
  }
}

function pollerOf(events: Events): Poller {
  const known = pollers.get(events);
  if (known) return known;
  const poller = new Poller();
  pollers.set(events, poller);
  // If they are ready already, the first waits are still being asked for, and are not asked twice.
  events.waitUntilReady?.().then(
    () => poller.askAll(),
    () => {},
  );
  return poller;
}

class Wait implements Polled {
  readonly ending: Promise<QueueEnding>;
  readonly listeners = new Map<string, Listener>([
    [REPORT_EVENT, ({ report }, eventId) => (this.#heardReport = { eventId, report })],
    [
      'completed',
      ({ returnvalue }, eventId) => this.#heard(eventId, () => ({ status: 'completed', value: returnvalue })),
    ],
    ['failed', ({ failedReason = '' }, eventId) => this.#heard(eventId, () => this.#failure(failedReason))],
  ]);
  fail!: (reason: unknown) => void;
  #end!: (ending: QueueEnding) => void;
  readonly #jobId: string;
  readonly #store: Store;
  readonly #poller: Poller;
  /**
   * The queue's newest event when the store was first asked. After a reconnect, `QueueEvents` tells of runs of the same
   * job id that are long over, so only later events are believed.
   */
  #since: { readonly eventId: string | undefined } | undefined;
  #heardReport: { readonly eventId: string; readonly report: string | undefined } | undefined;
  #heardEnd: { readonly eventId: string; readonly ending: () => QueueEnding | Promise<QueueEnding> } | undefined;
  #isAsking = false;
  #pause = FIRST_POLL_MS;
  #dueAt = 0;

  constructor(jobId: string, store: Store, poller: Poller) {
    this.#jobId = jobId;
    this.#store = store;
    this.#poller = poller;
    this.ending = new Promise((resolve, reject) => ([this.#end, this.fail] = [resolve, reject]));
  }

  get isDue(): boolean {
    return performance.now() >= this.#dueAt;
  }

  async ask(): ReturnType<Polled['ask']> {
    if (this.#isAsking) return 'busy';
    this.#isAsking = true;
    const answer = await this.#attempt(() => this.#lookUp());
    this.#isAsking = false;
    this.#dueAt = performance.now() + this.#pause;
    this.#pause = Math.min(2 * this.#pause, MAX_POLL_MS);
    return answer;
  }

  async #attempt(find: () => Promise<QueueEnding | undefined>): ReturnType<Polled['ask']> {
    try {
      const ending = await find();
      if (!ending) return 'waiting';
      this.#end(ending);
    } catch (problem) {
      if (!isFinal(problem) && !(await this.#store.isClosed())) return 'unreachable';
      this.fail(problem);
    }
    return 'ended';
  }

  #heard(eventId: string, ending: () => QueueEnding | Promise<QueueEnding>): void {
    this.#heardEnd = { eventId, ending };
    if (this.#isNew(eventId)) void this.#attempt(async () => await ending());
    // Where events cannot be told apart, each is a reason to ask.
    else if (this.#since && this.#since.eventId === undefined) void this.#attempt(() => this.#lookUp());
  }

  #isNew(eventId: string): boolean {
    const since = this.#since?.eventId;
    if (since === undefined) return false;
    const [[ms = 0, count = 0], [sinceMs = 0, sinceCount = 0]] = [partsOf(eventId), partsOf(since)];
    return ms > sinceMs || (ms === sinceMs && count > sinceCount);
  }

  async #lookUp(): Promise<QueueEnding | undefined> {
    this.#since ??= { eventId: await this.#store.lastEventId() };
    const [state, text] = await this.#store.isFinished(this.#jobId);
    // Where there is no history either, the last event is all that is left of a job that was removed.
    const heard = this.#heardEnd;
    if (heard && (this.#isNew(heard.eventId) || (state === MISSING && this.#since.eventId === undefined)))
      return await heard.ending();
    if (state === COMPLETED) return completion(text ?? 'null');
    if (state === FAILED) return await this.#failure(text ?? '');
    if (state !== MISSING) return undefined;
    const { end, report } = await this.#poller.history.find(this.#store, this.#jobId);
    if (end?.status === 'completed') return completion(end.text);
    const reason = end?.text ?? `Job ${this.#jobId} was removed from its queue, and no event tells how it ended`;
    return { status: 'failed', reason, report: this.#heardReportFor(reason) ?? reportFor(reason, report) };
  }

  #heardReportFor(reason: string): unknown {
    const heard = this.#heardReport;
    return heard && this.#isNew(heard.eventId) ? reportFor(reason, heard.report) : undefined;
  }

  async #failure(reason: string): Promise<QueueEnding> {
    // If Redis will not give the report, the job's own reason is worth more than Redis's.
    const report = await this.#reportFor(reason).catch((problem: unknown) =>
      isFinal(problem) ? undefined : Promise.reject(problem),
    );
    return { status: 'failed', reason, report };
  }

  async #reportFor(reason: string): Promise<unknown> {
    return (
      this.#heardReportFor(reason) ??
      reportFor(reason, await loggedReport(this.#store, this.#jobId)) ??
      reportFor(reason, (await this.#poller.history.find(this.#store, this.#jobId)).report) ??
      (this.#since?.eventId === undefined ? reportFor(reason, this.#heardReport?.report) : undefined)
    );
  }
}

function isFinal(problem: unknown): boolean {
  return problem instanceof TypeError || REFUSAL.test(messageOf(toError(problem)));
}

function partsOf(eventId: string): number[] {
  return eventId.split('-').map(Number);
}

function completion(json: string): QueueEnding {
  return { status: 'completed', value: orElse((): unknown => JSON.parse(json), undefined) };
}
