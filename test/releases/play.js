// Plays seeded random programs on one build, and prints all that their user could see, a line of JSON for each.
// Usage: node play.js <the build's index.js> <its features> <the first seed> <how many>
import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import pLimit from 'p-limit';

const [path, featureList, firstSeed, count] = process.argv.slice(2);
const features = featureList.split(',');

// Time is simulated, and no two timers fire together, so what happens does not depend on a count of microtasks.
const timers = new Set();
let now = 0;
globalThis.setTimeout = (callback, ms) => {
  const timer = { at: now + ms, callback: AsyncLocalStorage.bind(callback) };
  timers.add(timer);
  return timer;
};
globalThis.clearTimeout = (timer) => timers.delete(timer);
Date.now = () => Math.floor(now);
const m = await import(pathToFileURL(path).href);

async function runClock() {
  for (now = 0; ; ) {
    for (let turn = 0; turn < 6; turn++) await new Promise(setImmediate);
    const [next] = [...timers].toSorted((a, b) => a.at - b.at);
    if (!next) return;
    timers.delete(next);
    now = next.at;
    next.callback();
  }
}

function planOf(seed) {
  let state = seed;
  const random = () => {
    state = (state + 0x9e3779b9) | 0;
    const mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    return (Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35) >>> 0) / 2 ** 32;
  };
  const pick = (...choices) => choices[Math.floor(random() * choices.length)];
  const rarely = (value) => (random() < 0.2 ? value : undefined);
  const having = (feature, value) => (features.includes(feature) ? value : undefined);
  const ms = (max) => 1 + random() * max;
  const some = (max, make) => Array.from({ length: Math.floor(random() * (max + 1)) }, make);
  const batch = (depth) => ({
    api: pick(
      'map',
      'mapSettled',
      'forEach',
      'all',
      'allSettled',
      'Group',
      'withGroup',
      having('mapStream', 'mapStream'),
    ),
    source: pick('array', 'array', 'set', 'generator', 'asyncGenerator', 'stream'),
    limit: pick(undefined, 1, 2, 'shared'),
    options: {
      label: rarely('batch'),
      failFast: rarely(pick(true, 2)),
      maxErrors: rarely(pick(0, 2)),
      ignore: rarely({ code: 'MINOR' }),
      timeout: rarely(ms(150)),
      taskTimeout: rarely(ms(60)),
      grace: rarely(ms(20)),
      cascade: having('cascade', pick(undefined, true, false)),
      ordered: pick(true, false, having('strict', 'strict')),
    },
    retry: having('retry', pick(undefined, { attempts: pick(1, 2, 3), delay: ms(20), isChoosy: random() < 0.3 })),
    perKey: having('perKey', pick(undefined, undefined, { concurrency: pick(1, 1, 2), failFast: random() < 0.5 })),
    labelsItems: random() < 0.3,
    abortAt: rarely(ms(120)),
    throttle: having('throttle', rarely(ms(10))),
    cleanups: some(2, () => pick('return', 'throw')),
    tasks: some(5, () => ({
      first: ms(30),
      heedsSignal: random() < 0.7,
      step: pick('none', 'none', 'none', 'report', 'reportLate', 'cancel', depth > 0 ? batch(depth - 1) : 'none'),
      passesSignal: random() < 0.5,
      last: ms(30),
      end: pick('return', 'return', 'return', 'throw', 'throwMinor', 'throwText', 'reportAndThrow'),
      key: pick('x', 'x', 'y', undefined),
      failsOnce: random() < 0.4,
      retryAfter: rarely(ms(40)),
    })),
  });
  return batch(2);
}

const sleep = (ms, signal) =>
  new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const timer = setTimeout(resolve, ms);
    signal?.addEventListener('abort', () => (clearTimeout(timer), reject(signal.reason)));
  });

const SOURCES = {
  array: (items) => items,
  set: (items) => new Set(items),
  *generator(items) {
    yield* items;
  },
  async *asyncGenerator(items) {
    yield* items;
  },
  stream: (items) => Readable.from(items),
};

function show(value) {
  if (value instanceof m.MultiError) {
    const { message, label, dropped, entries } = value;
    return { message, label, dropped, entries: show(entries), isFrozen: Object.isFrozen(value) };
  }
  if (value instanceof Error) return `${value.name} ${value.code ?? ''} ${value.message}`;
  if (Array.isArray(value)) return value.map(show);
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, key === 'item' ? each.id : show(each)]));
}

const storage = new AsyncLocalStorage();

class Play {
  /** What each batch and task saw, in order, under its id. */
  seen = {};
  /** What the program ran into, for the list of allowed differences. */
  marks = new Set();
  limiter = pLimit(2);
  /** The batch and the start time of each task that has timed out. */
  #timedOut = new Set();

  note(id, ...what) {
    (this.seen[id] ??= []).push([Number(now.toFixed(6)), storage.getStore(), ...show(what)]);
  }

  async batch(plan, id, outerSignal) {
    const controller = new AbortController();
    if (plan.abortAt) setTimeout(() => controller.abort(new Error(`${id} was called off`)), plan.abortAt);
    const options = {
      ...plan.options,
      concurrency: plan.limit === 'shared' ? this.limiter : plan.limit,
      signal: plan.abortAt ? controller.signal : outerSignal,
      throttle: plan.throttle && (() => sleep(plan.throttle)),
      itemLabel: plan.labelsItems ? (item) => item.id : undefined,
      onError: (entry) => this.note(`${id} onError`, entry),
      onProgress: ({ succeeded, failed, cancelled }) => this.note(`${id} onProgress`, succeeded, failed, cancelled),
    };
    if (plan.retry) {
      options.retry = {
        attempts: plan.retry.attempts,
        when: plan.retry.isChoosy ? [{ code: 'MINOR' }, { name: 'TimeoutError' }] : undefined,
        delay: (_, attempt) => plan.retry.delay * attempt,
        onRetry: (retry) => this.note(`${id} onRetry`, retry),
      };
    }
    if (plan.perKey && !plan.api?.startsWith('all')) {
      options.perKey = { ...plan.perKey, key: plan.api?.endsWith('Group') ? undefined : (item) => item.key };
    }
    const tasks = plan.tasks.map((task, index) => ({
      ...task,
      id: `${id}.${index}`,
      calls: 0,
      running: 0,
      timeout: options.taskTimeout,
    }));
    if (options.perKey && plan.limit) this.marks.add('keys under a limit');
    if (options.grace) this.marks.add('grace');
    if (options.grace && tasks.some(({ step }) => typeof step === 'object')) this.marks.add('nesting under grace');
    try {
      this.note(id, 'gave', await storage.run(id, () => this.start(plan, id, tasks, options)));
    } catch (error) {
      this.note(id, 'threw', error);
      throw error;
    }
  }

  async start({ api = 'map', source, cleanups }, id, tasks, options) {
    const perform = (task, handle) => this.task(task, handle);
    if (api === 'all' || api === 'allSettled') {
      return m[api](Object.fromEntries(tasks.map((task) => [task.id, (handle) => perform(task, handle)])), options);
    }
    if (api === 'Group' || api === 'withGroup') {
      const fill = (group) => {
        for (const task of tasks) {
          const details = { label: task.id, meta: { id }, key: options.perKey && task.key };
          group.go((handle) => this.task(task, handle, group), details);
        }
        for (const cleanup of cleanups) {
          group.defer((error) => {
            this.note(`${id} cleanup`, error, group.stats);
            if (cleanup === 'throw') throw new Error(`${id} cannot clean up`);
          });
        }
        return group;
      };
      return api === 'Group' ? fill(new m.Group(options)).wait() : m.withGroup((group) => void fill(group), options);
    }
    this.marks.add(`${api} over ${source}`);
    if (api !== 'mapStream') return m[api](SOURCES[source](tasks), perform, options);
    for await (const value of m.mapStream(SOURCES[source](tasks), perform, options)) this.note(id, 'yielded', value);
    return undefined;
  }

  async task(task, handle, group) {
    if (task.running++ > 0) this.marks.add('a retry overlaps');
    const isRetry = task.calls > 0;
    handle.signal.addEventListener('abort', () => {
      const isOwnTimeout = handle.signal.reason.name === 'TimeoutError' && task.timeoutAt === now;
      if (isRetry && !isOwnTimeout) this.marks.add('a retry is cancelled');
    });
    task.timeoutAt = now + task.timeout;
    return await this.attempt(task, handle, group).finally(() => task.running--);
  }

  async attempt(task, { signal, index }, group) {
    const { id, first, heedsSignal, step, passesSignal, last, retryAfter } = task;
    const end = task.calls++ > 0 && task.failsOnce ? 'return' : task.end;
    this.note(id, 'started', index, signal === m.currentSignal());
    const start = `${storage.getStore()} ${now}`;
    signal.addEventListener('abort', () => {
      this.seen[`${id} abort`] = [now.toFixed(6), show(signal.reason)];
      if (signal.reason.name !== 'TimeoutError') return;
      if (this.#timedOut.has(start)) this.marks.add('timeouts together');
      this.#timedOut.add(start);
    });
    await sleep(first, heedsSignal ? signal : undefined);
    if (step === 'report') m.addToContext(new Error(`${id} reports`), { label: 'report' });
    if (step === 'reportLate') void sleep(3 * last).then(() => m.addToContext(new Error(`${id} is late`)));
    if (step === 'cancel') group?.cancel();
    if (typeof step === 'object') await this.batch(step, id + '/', passesSignal ? signal : undefined);
    await sleep(last, heedsSignal ? signal : undefined);
    if (end === 'return') return id;
    const error = end === 'throwText' ? `${id} says no` : new Error(`${id} failed`);
    if (end === 'throwMinor') error.code = 'MINOR';
    if (end === 'throw' && retryAfter) error.headers = { 'retry-after': (retryAfter / 1000).toFixed(9) };
    if (error.headers) this.marks.add('a refusal');
    if (end === 'reportAndThrow') m.addToContext(error);
    throw error;
  }
}

for (let seed = Number(firstSeed); seed < Number(firstSeed) + Number(count); seed++) {
  const play = new Play();
  const stopListening = m.onUncollected((error) => play.note('uncollected', error));
  now = 0;
  play.batch(planOf(seed), 'b').catch(() => {});
  await runClock();
  stopListening();
  console.log(JSON.stringify({ program: `seed ${seed}`, marks: [...play.marks], seen: play.seen }));
}
