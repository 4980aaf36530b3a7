// Random servers with a quota, each with a batch for it. A seed fixes both. All time is that of the global timers.

/** Decides on a call as it arrives: 0 lets it in, and another number is the milliseconds until one would be let in. */
export type Gate = (item: number, inFlight: number) => number;

type Kind = 'fixed window' | 'sliding window' | 'token bucket' | 'small bucket' | 'calls at once';

/** How a server answers. */
export interface Server {
  /** Makes its gate, at the time 0. */
  readonly gate: () => Gate;
  /** The mean time of a call that is let in. */
  readonly callMs: number;
  readonly refusalMs: number;
  /** How it rounds the seconds of its `Retry-After`, if it sends one. */
  readonly rounding: ((seconds: number) => number) | undefined;
}

/** A server, and a batch whose `concurrency` is at least twice what that allows. */
export interface Load extends Server {
  readonly items: number;
  readonly concurrency: number;
  /** The least time that the quota allows. */
  readonly leastMs: number;
}

/** A stand-in for `Math.random` that gives the same numbers for the same seed. */
export function seededRandom(seed: number): () => number {
  let state = seed;
  return () => {
    state = (state + 0x9e3779b9) | 0;
    const mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    return (Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35) >>> 0) / 2 ** 32;
  };
}

/** A token for each `periodMs / calls`, of which it saves up to `burst`. */
export function tokenBucket(calls: number, periodMs: number, burst: number): Gate {
  const msPerCall = periodMs / calls;
  let fullAt = 0;
  return () => {
    const wait = fullAt - (burst - 1) * msPerCall - Date.now();
    if (wait > 0) return wait;
    fullAt = Math.max(fullAt, Date.now()) + msPerCall;
    return 0;
  };
}

/** A count that starts afresh every `periodMs`. At the time 0, `elapsedMs` of the first period are over. */
export function fixedWindow(calls: number, periodMs: number, elapsedMs = 0): Gate {
  const counts = new Map<number, number>();
  return () => {
    const time = Date.now() + elapsedMs;
    const period = Math.floor(time / periodMs);
    const count = counts.get(period) ?? 0;
    counts.set(period, count + 1);
    return count < calls ? 0 : (period + 1) * periodMs - time;
  };
}

/** At most so many calls in any `periodMs`. */
export function slidingWindow(calls: number, periodMs: number): Gate {
  const times: number[] = [];
  return () => {
    const wait = (times.at(-calls) ?? -Infinity) + periodMs - Date.now();
    if (wait > 0) return wait;
    times.push(Date.now());
    return 0;
  };
}

/** One of five kinds of quota, from 2 calls a second or 10 a minute up to 300, and calls of 20 ms to 3 s. */
export function randomLoad(seed: number): Load {
  const random = seededRandom(Math.imul(seed, 0x2c1b3c6d));
  const oneOf = <T>(first: T, ...others: T[]): T =>
    [first, ...others][Math.floor(random() * (others.length + 1))] ?? first;
  // Each order of magnitude is as likely as the next.
  const from = (least: number, most: number): number => Math.round(least * Math.exp(random() * Math.log(most / least)));

  const kind = oneOf<Kind>('fixed window', 'sliding window', 'token bucket', 'small bucket', 'calls at once');
  const callMs = from(20, 3000);
  const answers = {
    callMs,
    refusalMs: from(5, Math.min(callMs, 300)),
    rounding: random() < 0.5 ? Math.ceil : undefined,
  };
  const guess = oneOf(10, 20, 50);
  if (kind === 'calls at once') {
    const cap = from(2, 20);
    const gate = (): Gate => (_, inFlight) => (inFlight < cap ? 0 : callMs);
    return { ...answers, gate, items: 300, concurrency: Math.max(guess, 2 * cap), leastMs: (300 / cap) * callMs };
  }

  const periodMs = kind === 'small bucket' ? 1000 : oneOf(1000, 1000, 10_000, 60_000);
  const calls = from(periodMs === 1000 ? 2 : 10, 300);
  const elapsedMs = random() * periodMs;
  const gates = {
    'fixed window': () => fixedWindow(calls, periodMs, elapsedMs),
    'sliding window': () => slidingWindow(calls, periodMs),
    'token bucket': () => tokenBucket(calls, periodMs, calls),
    'small bucket': () => tokenBucket(calls, periodMs, 3),
  };
  const items = Math.max(300, 6 * calls);
  const periods = kind === 'small bucket' ? items / calls : Math.ceil(items / calls) - 1;
  const concurrency = Math.max(guess, Math.ceil((2 * calls * callMs) / periodMs));
  return { ...answers, gate: gates[kind], items, concurrency, leastMs: periods * periodMs + callMs };
}

/** A server that runs, and its counts. */
export class RunningServer {
  served = 0;
  refused = 0;
  readonly #server: Server;
  readonly #gate: Gate;
  #inFlight = 0;

  constructor(server: Server) {
    this.#server = server;
    this.#gate = server.gate();
  }

  /** Takes about 5 ms to arrive, and then from half to one and a half of `callMs`. A refusal is a 429. */
  readonly call = async (item: number): Promise<void> => {
    const { callMs, refusalMs, rounding } = this.#server;
    await sleep(4 + 2 * Math.random());
    const waitMs = this.#gate(item, this.#inFlight);
    if (waitMs > 0) {
      this.refused++;
      await sleep(refusalMs);
      const headers = rounding ? { 'retry-after': String(rounding(waitMs / 1000)) } : {};
      throw Object.assign(new Error('Too Many Requests'), { status: 429, headers });
    }
    this.#inFlight++;
    await sleep(callMs * (0.5 + Math.random()));
    this.#inFlight--;
    this.served++;
  };
}

function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}
