import { watchAbort } from '../../support/signals.js';
import { Poller } from './poller.js';
import type { Store } from './store.js';
import { type Listener, type QueueEnding, Wait } from './wait.js';

/** The events of a queue. */
export interface Events {
  on(event: string, listener: Listener): unknown;
  off(event: string, listener: Listener): unknown;
  waitUntilReady?(): Promise<unknown>;
}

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
