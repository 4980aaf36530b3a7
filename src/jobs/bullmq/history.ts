import { REPORT_EVENT } from './channel.js';
import type { QueueEvent, Store } from './store.js';

/** What a queue's events say of one job. */
export interface Trace {
  /** The newest job report, as JSON text. */
  jobReport?: string | undefined;
  /** How the job ended: its return value as JSON text, or BullMQ's reason for its failure. */
  end?: { readonly status: 'completed' | 'failed'; readonly text: string } | undefined;
}

/** A field of an event: its text or, if that is long, where to read it again. */
type Field = string | { readonly after: string; readonly id: string; readonly name: string };

const PAGE = 50;
const MAX_HELD = 10_000;

/** A queue's event stream, which is all that is left of a job that was removed. Each event is read once, in pages. */
export class History {
  readonly #jobs = new Map<string, { jobReport?: Field; end?: { status: 'completed' | 'failed'; text: Field } }>();
  #lastId = '0';
  /** The reading that has not begun yet, which all who ask meanwhile can share. */
  #next: Promise<void> | undefined;
  #last: Promise<unknown> = Promise.resolve();

  /** What the stream still says of a job. */
  async find(store: Store, jobId: string): Promise<Trace> {
    // One reading at a time, each from where the last stopped.
    this.#next ??= this.#last.then(() => this.#catchUp(store));
    this.#last = this.#next.catch(() => {});
    await this.#next;
    const known = this.#jobs.get(jobId);
    const text = await textOf(store, known?.end?.text);
    const end = known?.end && text !== undefined ? { status: known.end.status, text } : undefined;
    return { jobReport: await textOf(store, known?.jobReport), end };
  }

  async #catchUp(store: Store): Promise<void> {
    this.#next = undefined;
    let events: QueueEvent[];
    do {
      events = await store.events(this.#lastId, PAGE);
      for (const event of events) this.#note(event);
    } while (events.length === PAGE);
  }

  #note([id, fields]: QueueEvent): void {
    const after = this.#lastId;
    this.#lastId = id;
    const held = (name: string): Field => {
      const text = fieldOf(fields, name) ?? '';
      return text.length > MAX_HELD ? { after, id, name } : text;
    };
    const event = fieldOf(fields, 'event');
    const jobId = fieldOf(fields, 'jobId') ?? '';
    if (event === 'added' || event === 'waiting' || event === 'active') {
      // A job that waits or runs again, or a new one with the same id, starts afresh.
      this.#jobs.delete(jobId);
    } else if (event === REPORT_EVENT) {
      this.#jobs.set(jobId, { jobReport: held('report') });
    } else if (event === 'completed' || event === 'failed') {
      const text = held(event === 'failed' ? 'failedReason' : 'returnvalue');
      this.#jobs.set(jobId, { ...this.#jobs.get(jobId), end: { status: event, text } });
    }
  }
}

async function textOf(store: Store, field: Field | undefined): Promise<string | undefined> {
  if (typeof field !== 'object') return field;
  const [event] = await store.events(field.after, 1);
  return event?.[0] === field.id ? fieldOf(event[1], field.name) : undefined;
}

function fieldOf(fields: readonly string[], name: string): string | undefined {
  return fields.find((_, at) => at % 2 === 1 && fields[at - 1] === name);
}
