// The few calls that BullMQ's public Job has no method for, in the shapes of versions 5 and 6.
import type { IQueueBackend, IRedisClient } from 'bullmq';
import { hasMethods, read } from '../../support/untrusted.js';

/** The versions that `storeOf` knows. */
export const NEEDED_VERSION = 'BullMQ 5.50 or later, or 6';

/** One event of a queue: its id, and its fields' names and values in turn. */
export type QueueEvent = [id: string, fields: string[]];

/** Where a job's queue keeps its data. */
export interface Store {
  /** BullMQ's number for the job's state, and its return value or the reason for its failure. */
  isFinished(jobId: string): Promise<[state: number, text?: string | null]>;
  /** Lines of the job's log, newest first. */
  logs(jobId: string, skip: number, count: number): Promise<string[]>;
  /** Removes the lines of the job's log that start with `prefix`, except the newest. Only on Redis. */
  pruneLogs(jobId: string, prefix: string): Promise<unknown>;
  /** Adds an event, and gives its id. */
  publish(fields: Record<string, string>): Promise<unknown>;
  /** Only on Redis. */
  deleteEvent(id: string): Promise<unknown>;
  /** The id of the newest event. Only on Redis. */
  lastEventId(): Promise<string | undefined>;
  /** The events after an id. Only Redis can read them without blocking the connection, so others have none. */
  events(after: string, count: number): Promise<QueueEvent[]>;
  /** Whether its connection will never answer again. */
  isClosed(): Promise<boolean>;
}

/** A job's protected members. */
interface Internals {
  readonly queue: { readonly closing?: unknown; readonly client?: Promise<IRedisClient>; toKey(type: string): string };
  readonly backend?: IQueueBackend & { readonly client?: Promise<IRedisClient> };
  readonly scripts?: Pick<IQueueBackend, 'isFinished'> & { readonly version?: string };
}

/** ioredis's own way to call these, from before BullMQ wrapped its clients. */
type BareClient = Record<'xadd' | 'xread' | keyof typeof SCRIPTS, (...args: (string | number)[]) => Promise<unknown>>;

/** BullMQ's clients have no method for these, but take scripts. Each has one key. */
const SCRIPTS = {
  merrorDeleteEvent: "return redis.call('XDEL', KEYS[1], ARGV[1])",
  merrorLastEventId:
    "local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1] return last and last[1] or '0-0'",
  merrorPruneLogs: `local older
    for _, line in ipairs(redis.call('LRANGE', KEYS[1], 0, -1)) do
      if line:sub(1, #ARGV[1]) == ARGV[1] then
        if older then redis.call('LREM', KEYS[1], 1, older) end
        older = line
      end
    end`,
};
const clientsWithScripts = new WeakSet<object>();

/** Names for the booleans that BullMQ's methods take. */
const WITH_RESULT = true;
const NEWEST_FIRST = false;

const MAX_EVENTS_FIELD = 'opts.maxLenEvents';
const DEFAULT_MAX_EVENTS = 10_000;

/** The store behind a job. There is none in a sandboxed processor, or under another version of BullMQ. */
export function storeOf(job: unknown): Store | undefined {
  if (!hasMethods(read(job, 'queue'), 'toKey')) return undefined;
  const { queue, backend, scripts } = job as Internals;
  const isVersion6 = backend && hasMethods(backend, 'isFinished', 'getJobLogs', 'getQueueMetaField', 'publishEvent');
  const engine = isVersion6 ? backend : scripts?.version?.startsWith('5.') && scripts;
  if (!engine) return undefined;
  const client = (): Promise<IRedisClient> | undefined => (backend ?? queue).client;
  const runScript = async (name: keyof typeof SCRIPTS, key: string, ...args: string[]): Promise<unknown> => {
    const redis = await client();
    if (!redis || !hasMethods(redis, 'defineCommand')) return undefined;
    defineScripts(redis);
    const all = [queue.toKey(key), ...args];
    return await (isBare(redis) ? redis[name](...all) : redis.runCommand(name, all));
  };
  return {
    deleteEvent: (id) => runScript('merrorDeleteEvent', 'events', id),
    lastEventId: () => runScript('merrorLastEventId', 'events') as Promise<string | undefined>,
    isFinished: (jobId) => engine.isFinished(jobId, WITH_RESULT) as Promise<[number, string]>,
    pruneLogs: (jobId, prefix) => runScript('merrorPruneLogs', `${jobId}:logs`, prefix),
    async logs(jobId, skip, count) {
      // BullMQ's own way is a transaction, which a Redis that is full rejects although it still answers reads.
      const redis = await client();
      if (redis) return (await redis.lrange(queue.toKey(`${jobId}:logs`), -skip - count, -skip - 1)).reverse();
      return (await backend?.getJobLogs(jobId, skip, skip + count - 1, NEWEST_FIRST))?.logs ?? [];
    },
    async events(after, count) {
      const redis = await client();
      const key = queue.toKey('events');
      const reply: unknown = await (isBare(redis)
        ? redis.xread('COUNT', count, 'STREAMS', key, after)
        : redis?.xread([{ key, id: after }], { COUNT: count }));
      return (reply as [stream: string, events: QueueEvent[]][] | null | undefined)?.[0]?.[1] ?? [];
    },
    async isClosed() {
      if (queue.closing ?? read(backend, 'closing')) return true;
      const redis = await client()?.catch(() => ({ status: 'end' }));
      return redis?.status === 'end';
    },
    publish: (fields) => (isVersion6 ? publishToBackend(backend, fields) : publishToRedis(queue, fields)),
  };
}

function defineScripts(redis: IRedisClient): void {
  if (clientsWithScripts.has(redis)) return;
  for (const [name, lua] of Object.entries(SCRIPTS)) redis.defineCommand(name, { numberOfKeys: 1, lua });
  clientsWithScripts.add(redis);
}

// Publishing trims the stream, so both ways to publish pass the queue's own limit.
async function publishToBackend(backend: IQueueBackend, fields: Record<string, string>): Promise<unknown> {
  const most = Number((await backend.getQueueMetaField(MAX_EVENTS_FIELD)) ?? DEFAULT_MAX_EVENTS);
  return await backend.publishEvent(fields, most);
}

async function publishToRedis(queue: Internals['queue'], fields: Record<string, string>): Promise<unknown> {
  const redis = await queue.client;
  if (!redis) throw new TypeError("The job's queue has no Redis client");
  const key = queue.toKey('events');
  const MAXLEN = Number((await redis.hget(queue.toKey('meta'), MAX_EVENTS_FIELD)) ?? DEFAULT_MAX_EVENTS);
  return await (isBare(redis)
    ? redis.xadd(key, 'MAXLEN', '~', MAXLEN, '*', ...Object.entries(fields).flat())
    : redis.xadd(key, '*', fields, { MAXLEN, approximate: true }));
}

function isBare(client: unknown): client is BareClient {
  return client !== undefined && !hasMethods(client, 'runCommand');
}
