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
  /** The id of the newest event. Only Redis can tell. */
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
    if (!clientsWithScripts.has(redis))
      for (const [each, lua] of Object.entries(SCRIPTS)) redis.defineCommand(each, { numberOfKeys: 1, lua });
    clientsWithScripts.add(redis);
    const all = [queue.toKey(key), ...args];
    return await (isBare(redis) ? redis[name](...all) : redis.runCommand(name, all));
  };
  return {
    deleteEvent: (id) => runScript('merrorDeleteEvent', 'events', id),
    lastEventId: () => runScript('merrorLastEventId', 'events') as Promise<string | undefined>,
    isFinished: (jobId) => engine.isFinished(jobId, true) as Promise<[number, string]>,
    pruneLogs: (jobId, prefix) => runScript('merrorPruneLogs', `${jobId}:logs`, prefix),
    async logs(jobId, skip, count) {
      // BullMQ's own way is a transaction, which a Redis that is full refuses although it still answers reads.
      const redis = await client();
      if (redis) return (await redis.lrange(queue.toKey(`${jobId}:logs`), -skip - count, -skip - 1)).reverse();
      return (await backend?.getJobLogs(jobId, skip, skip + count - 1, false))?.logs ?? [];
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
      return (
        Boolean(queue.closing ?? read(backend, 'closing')) ||
        (await client()?.catch(() => ({ status: 'end' })))?.status === 'end'
      );
    },
    publish: (fields) => (isVersion6 ? publishToBackend(backend, fields) : publishToRedis(queue, fields)),
  };
}

// Publishing trims the stream, so both have to tell it the queue's own limit.
async function publishToBackend(backend: IQueueBackend, fields: Record<string, string>): Promise<unknown> {
  const most = Number((await backend.getQueueMetaField(MAX_EVENTS_FIELD)) ?? DEFAULT_MAX_EVENTS);
  return await backend.publishEvent(fields, most);
}

async function publishToRedis(queue: Internals['queue'], fields: Record<string, string>): Promise<unknown> {
  const redis = await (queue.client as Promise<IRedisClient>);
  const key = queue.toKey('events');
  const MAXLEN = Number((await redis.hget(queue.toKey('meta'), MAX_EVENTS_FIELD)) ?? DEFAULT_MAX_EVENTS);
  return await (isBare(redis)
    ? redis.xadd(key, 'MAXLEN', '~', MAXLEN, '*', ...Object.entries(fields).flat())
    : redis.xadd(key, '*', fields, { MAXLEN, approximate: true }));
}

function isBare(client: unknown): client is BareClient {
  return client !== undefined && !hasMethods(client, 'runCommand');
}
