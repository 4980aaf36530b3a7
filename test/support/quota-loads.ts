// A fixed list of servers that refuse calls, and the batches that are sent to them. All time is that of the global clock and timers.

/** Decides on a call as it arrives: `undefined` lets it in, and a number is the milliseconds until one would be. */
type Quota = (item: number, inFlight: number) => number | undefined;

/** A server, and a batch for it. */
export interface QuotaLoad {
  readonly name: string;
  readonly items: number;
  readonly callMs: number;
  readonly sendsRetryAfter: boolean;
  readonly quota: () => Quota;
  /** For a server that has a quota: the least time that it allows. */
  readonly leastMs?: number;
}

/** The guess that every batch is run with. The quotas allow about 10 calls at a time, and the first one 3. */
export const CONCURRENCY = 50;
const REFUSAL_MS = 20;

type Server = Omit<QuotaLoad, 'sendsRetryAfter'>;

function bucket(items: number, callMs: number, limit: number, interval: number): Server {
  const perToken = interval / limit;
  const quota = (): Quota => {
    let [tokens, at] = [limit, Date.now()];
    return () => {
      [tokens, at] = [Math.min(limit, tokens + (Date.now() - at) / perToken), Date.now()];
      if (tokens < 1) return (1 - tokens) * perToken;
      tokens--;
      return undefined;
    };
  };
  const name = `bucket of ${limit} in ${interval / 1000} s`;
  return { name, items, callMs, quota, leastMs: (items - limit) * perToken + callMs };
}

function fixedWindow(items: number, callMs: number, limit: number, interval: number): Server {
  const quota = (): Quota => {
    let [used, end] = [0, Date.now()];
    return () => {
      for (; end <= Date.now(); end += interval) used = 0;
      return used++ < limit ? undefined : end - Date.now();
    };
  };
  const leastMs = (Math.ceil(items / limit) - 1) * interval + callMs;
  return {
    name: `window of ${limit} in ${interval / 1000} s`,
    items,
    callMs,
    quota,
    leastMs,
  };
}

function cap(items: number, callMs: number, limit: number): Server {
  const quota = (): Quota => (_, inFlight) => (inFlight < limit ? undefined : callMs);
  return { name: `cap of ${limit} at once`, items, callMs, quota, leastMs: (items / limit) * callMs };
}

function withoutQuota(name: string, refuses: (item: number) => boolean): Server[] {
  const quota = (): Quota => (item) => (refuses(item) ? 1000 : undefined);
  return [100, 3000].map((callMs) => ({ name, items: callMs === 100 ? 2000 : 600, callMs, quota }));
}

/** Each server, with and without the header. */
export const QUOTA_LOADS: QuotaLoad[] = [
  bucket(600, 3000, 60, 60_000),
  bucket(2000, 100, 100, 1000),
  bucket(1200, 3000, 200, 60_000),
  fixedWindow(2000, 100, 100, 1000),
  fixedWindow(600, 3000, 4, 1000),
  fixedWindow(2000, 3000, 200, 60_000),
  cap(2000, 100, 10),
  cap(600, 3000, 10),
  ...withoutQuota('1% stray refusals', () => Math.random() < 0.01),
  ...withoutQuota('5% always refused', (item) => item % 20 === 7),
  ...withoutQuota('every call refused', () => true),
].flatMap((server) => [true, false].map((sendsRetryAfter) => ({ ...server, sendsRetryAfter })));

/** The name of a load in a table. */
export function titleOf({ name, callMs, sendsRetryAfter }: QuotaLoad): string {
  return `${name}, calls of ${callMs / 1000} s, ${sendsRetryAfter ? 'Retry-After' : 'bare 429'}`;
}

/** Starts a server, and gives the function that calls it. A call takes from 0.9 to 1.1 of `callMs`. */
export function serverFor({ quota, callMs, sendsRetryAfter }: QuotaLoad): (item: number) => Promise<void> {
  const decide = quota();
  const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));
  let inFlight = 0;
  return async (item) => {
    const wait = decide(item, inFlight);
    if (wait === undefined) {
      inFlight++;
      await sleep(callMs * (0.9 + Math.random() / 5));
      inFlight--;
      return;
    }
    await sleep(REFUSAL_MS);
    const headers = sendsRetryAfter ? { 'retry-after': String(Math.ceil(wait / 1000)) } : {};
    throw Object.assign(new Error('Too Many Requests'), { status: 429, headers });
  };
}
