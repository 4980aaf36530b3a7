import { Queue } from '../../support/queue.js';
import { after } from '../../support/time.js';
import type { Store } from './store.js';

/** Under 16 MB also where Redis rounds each allocation up. */
const MAX_BYTES = 13_000_000;
/** How long a job report stays at least, so that the producers who are waiting have read it. */
const MIN_AGE_MS = 2000;

/**
 * The job reports that one worker has in a queue's event stream. BullMQ trims that by count alone, which would let large
 * ones add up to gigabytes. The oldest go first, and a worker that fails faster than they may go waits.
 */
export class ReportBudget {
  readonly #sent = new Queue<{ readonly id: unknown; readonly bytes: number; readonly at: number }>();
  #bytes = 0;
  #last: Promise<unknown> = Promise.resolve();

  /** Makes room for an event of this size, and publishes it. */
  publish(store: Store, fields: Record<string, string>, bytes: number): Promise<unknown> {
    const published = this.#last.then(async () => {
      await this.#makeRoom(store, bytes);
      const id = await store.publish(fields);
      this.#sent.push({ id, bytes, at: performance.now() });
      this.#bytes += bytes;
    });
    this.#last = published.catch(() => {});
    return published;
  }

  async #makeRoom(store: Store, wanted: number): Promise<void> {
    while (this.#sent.size > 0 && this.#bytes + wanted > MAX_BYTES) {
      const { id, bytes, at } = this.#sent.shift();
      const early = at + MIN_AGE_MS - performance.now();
      this.#bytes -= bytes;
      if (early > 0) await new Promise<void>((resolve) => after(early, resolve));
      // An old job report that stays is better than a new one that is not sent.
      await store.deleteEvent(String(id)).catch(() => {});
    }
  }
}
