import type { IQueueBackend, RedisQueueBackend } from 'bullmq';
import { REPORT_EVENT } from './channel.js';

/** What a queue's events say of one job. */
export interface Trace {
  /** The newest report, as JSON text. */
  report?: string | undefined;
  /** How the job ended: its return value as JSON text, or BullMQ's reason for its failure. */
  end?: { readonly status: 'completed' | 'failed'; readonly text: string };
}

type StreamReply = [stream: string, events: [id: string, fields: string[]][]][] | null;

// Weak both ways: a batch of lookups shares one reading of the stream, and nothing is kept once they are done.
const histories = new WeakMap<IQueueBackend, WeakRef<History>>();

/** What the queue's event stream still says of a job. It is all that is left of one that was removed. */
export function traceOf(backend: IQueueBackend, jobId: string): Promise<Trace | undefined> {
  const history = histories.get(backend)?.deref() ?? new History(backend);
  histories.set(backend, new WeakRef(history));
  return history.find(jobId);
}

class History {
  readonly #backend: Partial<Pick<RedisQueueBackend, 'client'>> & IQueueBackend;
  readonly #traces = new Map<string, Trace>();
  #lastId = '0';
  #reading: Promise<unknown> = Promise.resolve();

  constructor(backend: IQueueBackend) {
    this.#backend = backend;
  }

  async find(jobId: string): Promise<Trace | undefined> {
    // One read at a time, each from where the last stopped.
    const read = this.#reading.then(() => this.#catchUp());
    this.#reading = read.catch(() => {});
    await read;
    return this.#traces.get(jobId);
  }

  async #catchUp(): Promise<void> {
    // Only the Redis backend can read events without blocking the connection.
    const client = await this.#backend.client;
    const key = this.#backend.toKey('events');
    const reply = (await client?.xread([{ key, id: this.#lastId }])) as StreamReply | undefined;
    for (const [id, list] of reply?.[0]?.[1] ?? []) {
      this.#lastId = id;
      const fields = new Map<string | undefined, string | undefined>();
      for (let at = 0; at < list.length; at += 2) fields.set(list[at], list[at + 1]);
      this.#note(fields.get('jobId') ?? '', fields);
    }
  }

  #note(jobId: string, fields: ReadonlyMap<string | undefined, string | undefined>): void {
    const event = fields.get('event');
    // A job that waits or runs again, or a new one with the same id, starts afresh.
    if (event === 'added' || event === 'waiting' || event === 'active') this.#traces.delete(jobId);
    else if (event === REPORT_EVENT) this.#traces.set(jobId, { report: fields.get('report') });
    else if (event === 'completed' || event === 'failed') {
      const text = fields.get(event === 'failed' ? 'failedReason' : 'returnvalue') ?? '';
      this.#traces.set(jobId, { ...this.#traces.get(jobId), end: { status: event, text } });
    }
  }
}
