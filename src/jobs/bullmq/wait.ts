import { messageOf, toError } from '../../errors/normalize.js';
import { orElse } from '../../support/untrusted.js';
import { jobReportFor, loggedJobReport, REPORT_EVENT } from './channel.js';
import type { Answer, Polled, Poller } from './poller.js';
import type { Store } from './store.js';

/** How a queued job ended. */
export type QueueEnding =
  | { readonly status: 'completed'; readonly value: unknown }
  | { readonly status: 'failed'; readonly reason: string; readonly jobReport: unknown };

/** Is called with one of a job's events. */
export type Listener = (fields: EventFields, eventId: string) => void;

interface EventFields {
  readonly report?: string;
  readonly failedReason?: string;
  readonly returnvalue?: unknown;
}

/** A `completed` or `failed` event. */
interface EndEvent {
  readonly id: string;
  /** For a failure, this has to fetch the job report. */
  readonly toEnding: () => QueueEnding | Promise<QueueEnding>;
}

const FIRST_POLL_MS = 250;
const MAX_POLL_MS = 5000;
/** BullMQ's numbers for a job's state. */
const STATE = { missing: -1, completed: 1, failed: 2 };
/** How Redis starts an error that asking again cannot mend. */
const LASTING_ERROR = /^(?!LOADING|BUSY|TRYAGAIN|READONLY|CLUSTERDOWN|MASTERDOWN|NOSCRIPT|ERR max number)[A-Z]{3,} /;

/** The wait for one job's end, which an event or an answer of the store brings, whichever comes first. */
export class Wait implements Polled {
  readonly ending: Promise<QueueEnding>;
  /** The listeners for the job's events, by the event's name. */
  readonly listeners = new Map<string, Listener>([
    [REPORT_EVENT, ({ report }, id) => this.#onJobReport(id, report)],
    [
      'completed',
      ({ returnvalue: value }, id) => this.#onEnd({ id, toEnding: () => ({ status: 'completed', value }) }),
    ],
    ['failed', ({ failedReason = '' }, id) => this.#onEnd({ id, toEnding: () => this.#failure(failedReason) })],
  ]);
  /** Rejects `ending`. */
  fail: (reason: unknown) => void = () => {};
  #end: (ending: QueueEnding) => void = () => {};
  readonly #jobId: string;
  readonly #store: Store;
  readonly #poller: Poller;
  /**
   * The queue's newest event when the store was first asked. After a reconnect, `QueueEvents` replays runs of the same
   * job id that are long over, so only later events count. A store other than Redis gives no id.
   */
  #since: { readonly eventId: string | undefined } | undefined;
  #jobReportEvent: { readonly id: string; readonly text: string | undefined } | undefined;
  #endEvent: EndEvent | undefined;
  #isAsking = false;
  #pause = FIRST_POLL_MS;
  #dueAt = 0;

  constructor(jobId: string, store: Store, poller: Poller) {
    this.#jobId = jobId;
    this.#store = store;
    this.#poller = poller;
    this.ending = new Promise((resolve, reject) => {
      this.#end = resolve;
      this.fail = reject;
    });
  }

  get isDue(): boolean {
    return performance.now() >= this.#dueAt;
  }

  async ask(): Promise<Answer> {
    if (this.#isAsking) return 'busy';
    this.#isAsking = true;
    const answer = await this.#endIfFound(() => this.#lookUp());
    this.#isAsking = false;
    this.#dueAt = performance.now() + this.#pause;
    this.#pause = Math.min(2 * this.#pause, MAX_POLL_MS);
    return answer;
  }

  /** Ends the wait with what `find` returns, if anything, or with its error if asking again would not help. */
  async #endIfFound(find: () => Promise<QueueEnding | undefined>): Promise<Answer> {
    try {
      const ending = await find();
      if (!ending) return 'waiting';
      this.#end(ending);
    } catch (problem) {
      if (!isLasting(problem) && !(await this.#store.isClosed())) return 'unreachable';
      this.fail(problem);
    }
    return 'ended';
  }

  #onJobReport(id: string, text: string | undefined): void {
    this.#jobReportEvent = { id, text };
  }

  #onEnd(event: EndEvent): void {
    this.#endEvent = event;
    if (this.#isNew(event.id)) {
      void this.#endIfFound(async () => await event.toEnding());
    } else if (this.#cannotDateEvents()) {
      // The event may be an old one, so it is only a reason to ask.
      void this.#endIfFound(() => this.#lookUp());
    }
  }

  /** Whether an event is known to have come after the wait began. */
  #isNew(eventId: string): boolean {
    const since = this.#since?.eventId;
    return since !== undefined && isLater(eventId, since);
  }

  #cannotDateEvents(): boolean {
    return this.#since !== undefined && this.#since.eventId === undefined;
  }

  /** Asks the store how the job has ended. It returns `undefined` if the job has not. */
  async #lookUp(): Promise<QueueEnding | undefined> {
    this.#since ??= { eventId: await this.#store.lastEventId() };
    const [state, text] = await this.#store.isFinished(this.#jobId);
    const event = this.#endEvent;
    // A store that cannot date events has no history either, so the last event is all that is left of a removed job.
    const isEventAllThatIsLeft = state === STATE.missing && this.#cannotDateEvents();
    if (event && (this.#isNew(event.id) || isEventAllThatIsLeft)) return await event.toEnding();
    if (state === STATE.completed) return completion(text ?? 'null');
    if (state === STATE.failed) return await this.#failure(text ?? '');
    return state === STATE.missing ? await this.#endingOfRemovedJob() : undefined;
  }

  async #endingOfRemovedJob(): Promise<QueueEnding> {
    const { end, jobReport: text } = await this.#poller.history.find(this.#store, this.#jobId);
    if (end?.status === 'completed') return completion(end.text);
    const reason = end?.text ?? `Job ${this.#jobId} was removed from its queue, and no event tells how it ended`;
    return { status: 'failed', reason, jobReport: this.#jobReportOfNewEvent(reason) ?? jobReportFor(reason, text) };
  }

  async #failure(reason: string): Promise<QueueEnding> {
    try {
      return { status: 'failed', reason, jobReport: await this.#findJobReport(reason) };
    } catch (problem) {
      if (!isLasting(problem)) throw problem;
      // If Redis will not give the job report, the job's own reason is worth more than Redis's.
      return { status: 'failed', reason, jobReport: undefined };
    }
  }

  /** Looks in the cheapest source first: an event that has come, the job's log, and the queue's history. */
  async #findJobReport(reason: string): Promise<unknown> {
    return (
      this.#jobReportOfNewEvent(reason) ??
      jobReportFor(reason, await loggedJobReport(this.#store, this.#jobId)) ??
      jobReportFor(reason, (await this.#poller.history.find(this.#store, this.#jobId)).jobReport) ??
      (this.#cannotDateEvents() ? jobReportFor(reason, this.#jobReportEvent?.text) : undefined)
    );
  }

  #jobReportOfNewEvent(reason: string): unknown {
    const event = this.#jobReportEvent;
    return event && this.#isNew(event.id) ? jobReportFor(reason, event.text) : undefined;
  }
}

function isLasting(problem: unknown): boolean {
  return problem instanceof TypeError || LASTING_ERROR.test(messageOf(toError(problem)));
}

/** Compares the ids of two events. An id is a time in ms and a count, as in `1700000000000-2`. */
function isLater(eventId: string, otherId: string): boolean {
  const [ms = 0, count = 0] = eventId.split('-').map(Number);
  const [otherMs = 0, otherCount = 0] = otherId.split('-').map(Number);
  return ms > otherMs || (ms === otherMs && count > otherCount);
}

function completion(json: string): QueueEnding {
  return { status: 'completed', value: orElse((): unknown => JSON.parse(json), undefined) };
}
