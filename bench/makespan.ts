// Measures how long a whole batch of calls takes when they fail or have limits, once, and prints the sample as JSON.
// Usage: node makespan.js <flaky | hosts | both> <merror | usual | best>
import { setTimeout as sleep } from 'node:timers/promises';
import { forEach } from 'merror';
import pLimit, { type LimitFunction } from 'p-limit';
import pMap from 'p-map';
import pRetry from 'p-retry';
import type { Sample } from './load.js';

const [load, way] = process.argv.slice(2);
const [isFlaky, hasHosts] = [load !== 'hosts', load !== 'flaky'];

const CALLS = 4000;
const CALL_MS = 10;
const BACK_OFF_MS = 150;
const LIMIT = 32;
const PER_HOST = 4;
/** The calls to one host come together, as the links of a page do. */
const RUN_OF_HOST = 50;
const HOSTS = 20;
const FAILURE = new Error('failed');

const items = Array.from({ length: CALLS }, (_, index) => index);
const hostOf = (item: number): number => Math.floor(item / RUN_OF_HOST) % HOSTS;
const failed = new Set<number>();
let succeeded = 0;

/** One in ten fails, once. */
async function call(item: number): Promise<void> {
  await sleep(CALL_MS);
  if (isFlaky && item % 10 === 3 && !failed.has(item)) {
    failed.add(item);
    throw FAILURE;
  }
  succeeded++;
}

type Work = () => Promise<void>;
const hostLimits = Array.from({ length: HOSTS }, () => pLimit(PER_HOST));
const byHost = (item: number, work: Work): Promise<void> =>
  hasHosts ? (hostLimits[hostOf(item)] as LimitFunction)(work) : work();
const retried = (work: Work): Promise<void> =>
  isFlaky ? pRetry(work, { retries: 2, minTimeout: BACK_OFF_MS }) : work();

const WAYS: Record<string, () => Promise<unknown>> = {
  merror: () =>
    forEach(items, call, {
      concurrency: LIMIT,
      retry: isFlaky ? { attempts: 3, delay: () => BACK_OFF_MS } : undefined,
      perKey: hasHosts ? { key: hostOf, concurrency: PER_HOST } : undefined,
    }),
  usual: () => pMap(items, (item) => byHost(item, () => retried(() => call(item))), { concurrency: LIMIT }),
  // It keeps a host's place through a back-off, as `perKey` does, and holds a promise chain for every item.
  best() {
    const limit = pLimit(LIMIT);
    return Promise.all(items.map((item) => byHost(item, () => retried(() => limit(call, item)))));
  },
};

const peakMb = (): number => process.resourceUsage().maxRSS / 1024;
const [before, start] = [peakMb(), performance.now()];
await WAYS[way ?? '']?.();
if (succeeded !== CALLS) throw new Error(`${way} finished ${succeeded} calls, not ${CALLS}`);
console.log(
  JSON.stringify({ ms: performance.now() - start, peakMb: peakMb(), addedMb: peakMb() - before } satisfies Sample),
);
