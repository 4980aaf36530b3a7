// Sends a batch to each of many random servers on a simulated clock, and prints how one contender did as JSON.
// Usage: node quota.js <contender> <the first seed> <how many servers>
import { DefaultRateLimiter } from '@smithy/util-retry';
import pMap from 'p-map';
import pRetry from 'p-retry';
import { merror } from './contenders.js';
import { type Load, randomLoad, RunningServer, seededRandom } from './quota-servers.js';
import { installClock, simulate } from './simulated-clock.js';

/** How one batch went. */
export interface QuotaSample {
  readonly items: number;
  readonly failed: number;
  readonly refused: number;
  /** Its time, as a multiple of the least that the quota allows. */
  readonly slowdown: number;
  /** With no quota: its time when a tenth of the items are always refused, as a multiple of that when none is. */
  readonly slowdownByBadItems: number;
}

type Call = (item: number) => Promise<void>;
type Contender = (items: number[], call: Call, concurrency: number) => Promise<unknown>;

const ATTEMPTS = 4;
Error.stackTraceLimit = 0;
installClock();
const { forEach } = await merror();

/** The limiter of the SDK's adaptive mode, around attempts that wait as the SDK's do after throttling. */
function withAdaptiveLimiter(call: Call): Call {
  const limiter = new DefaultRateLimiter();
  return async (item) => {
    for (let attempt = 1; ; attempt++) {
      await limiter.getSendToken();
      try {
        await call(item);
        return limiter.updateClientSendingRate({});
      } catch (error) {
        limiter.updateClientSendingRate({ errorType: 'THROTTLING' });
        if (attempt === ATTEMPTS) throw error;
        await new Promise((resolve) => setTimeout(resolve, Math.random() * 500 * 2 ** (attempt - 1)));
      }
    }
  };
}

const CONTENDERS: Record<string, Contender> = {
  patience: (items, call, concurrency) =>
    forEach(items, call, { concurrency, retry: { attempts: ATTEMPTS, patience: 75_000 }, maxErrors: 0 }),
  retry: (items, call, concurrency) =>
    forEach(items, call, { concurrency, retry: { attempts: ATTEMPTS }, maxErrors: 0 }),
  'p-retry': (items, call, concurrency) =>
    pMap(items, (item) => pRetry(() => call(item)), { concurrency, stopOnError: false }),
  aws: (items, call, concurrency) => pMap(items, withAdaptiveLimiter(call), { concurrency, stopOnError: false }),
};

const [name = '', firstSeed, count] = process.argv.slice(2);

async function send(load: Load, seed: number): Promise<{ server: RunningServer; ms: number }> {
  const contender = CONTENDERS[name];
  if (!contender) throw new RangeError(`The contender must be one of ${Object.keys(CONTENDERS).join(', ')}`);
  Math.random = seededRandom(seed);
  const server = new RunningServer(load);
  // The peers never wait for a turn of the event loop, and set millions of timers.
  const turns = name === 'p-retry' || name === 'aws' ? 1 : undefined;
  const ms = await simulate(() => contender([...Array(load.items).keys()], server.call, load.concurrency), turns);
  return { server, ms };
}

const samples: QuotaSample[] = [];
for (let seed = Number(firstSeed); seed < Number(firstSeed) + Number(count); seed++) {
  const load = randomLoad(seed);
  const { server, ms } = await send(load, seed);
  const withNoBadItem = await send({ ...load, gate: () => () => 0 }, seed);
  const withBadItems = await send(
    { ...load, gate: () => (item) => (item % 10 === 3 ? 1 : 0), rounding: undefined },
    seed,
  );
  samples.push({
    items: load.items,
    failed: load.items - server.served,
    refused: server.refused,
    slowdown: ms / load.leastMs,
    slowdownByBadItems: withBadItems.ms / withNoBadItem.ms,
  });
}
console.log(JSON.stringify(samples));
