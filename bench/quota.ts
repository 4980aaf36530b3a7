// Sends each batch of quota-loads.ts to its server on a simulated clock, and prints the rows of a table as JSON.
// Usage: node quota.js <merror | p-retry | p-throttle> <how many seeds>
import pMap from 'p-map';
import pRetry from 'p-retry';
import pThrottle from 'p-throttle';
import { merror } from './contenders.js';
import { CONCURRENCY, QUOTA_LOADS, type QuotaLoad, seededRandom, serverFor } from './quota-loads.js';

/** The worst that one way did on one load, over all seeds. */
export interface QuotaSample {
  readonly failedShare: number;
  readonly ms: number;
}

type Call = (item: number) => Promise<void>;
type Timer = { readonly at: number; readonly callback: () => void };

const timers = new Set<Timer>();
let now = 0;
Object.assign(globalThis, {
  setTimeout(callback: () => void, ms = 0): Timer {
    const timer = { at: now + Math.max(1, ms), callback };
    timers.add(timer);
    return timer;
  },
  clearTimeout: (timer: Timer) => timers.delete(timer),
});
Date.now = (): number => Math.floor(now);

async function simulate(work: Promise<unknown>): Promise<void> {
  let isOver = false;
  void work.then(() => (isOver = true));
  for (;;) {
    for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
    if (isOver) return;
    const next = [...timers].reduce((a, b) => (b.at < a.at ? b : a));
    timers.delete(next);
    now = next.at;
    next.callback();
  }
}

const { forEach } = await merror();

/** p-retry knows nothing of `Retry-After`, so each task is made to wait that out, as its users do. */
function retried(call: Call): Call {
  const onFailedAttempt = (
    error: Error & { headers?: Record<string, string>; retriesLeft: number },
  ): Promise<void> | undefined => {
    const seconds = Number(error.headers?.['retry-after']);
    return seconds && error.retriesLeft > 0 ? new Promise((resolve) => setTimeout(resolve, 1000 * seconds)) : undefined;
  };
  return (item) => pRetry(() => call(item), { retries: 2, minTimeout: 100, randomize: true, onFailedAttempt });
}

const OPTIONS = { concurrency: CONCURRENCY, stopOnError: false };
const WAYS: Record<string, (items: number[], call: Call, load: QuotaLoad) => Promise<unknown>> = {
  merror: (items, call) => forEach(items, call, { concurrency: CONCURRENCY, retry: { attempts: 3 }, maxErrors: 0 }),
  'p-retry': (items, call) => pMap(items, retried(call), OPTIONS),
  'p-throttle': (items, call, { throttle }) =>
    pMap(items, retried(throttle ? pThrottle(throttle)(call) : call), OPTIONS),
};

const [way = '', seeds] = process.argv.slice(2);
const samples: QuotaSample[] = [];
for (const load of QUOTA_LOADS) {
  let worst = { failedShare: 0, ms: 0 };
  for (let seed = 1; seed <= Number(seeds); seed++) {
    Math.random = seededRandom(seed);
    const [start, call, items] = [now, serverFor(load), [...Array(load.items).keys()]];
    let failed = load.items;
    const counted: Call = async (item) => {
      await call(item);
      failed--;
    };
    await simulate((WAYS[way] as (typeof WAYS)[string])(items, counted, load).catch(() => {}));
    worst = { failedShare: Math.max(worst.failedShare, failed / load.items), ms: Math.max(worst.ms, now - start) };
  }
  samples.push(worst);
}
console.log(JSON.stringify(samples));
