// Random batches of writes with retries, in random schedules, held to what they may do to the world.
import fc from 'fast-check';
import { addToContext, map, mapSettled } from 'merror';
import pLimit from 'p-limit';
import { expect, test } from 'vitest';
import { inWorld, RUNS, schedules } from './world.js';

const attempt = fc.record({
  pauses: fc.integer({ min: 0, max: 3 }),
  extra: fc.constantFrom('none', 'none', 'none', 'heeds its signal', 'reports', 'nests'),
  end: fc.constantFrom('lands', 'lands', 'x', 'y', 'z', 'refused'),
});

const plans = fc.record({
  writes: fc.array(
    fc.record({ key: fc.constantFrom('a', 'b'), attempts: fc.array(attempt, { minLength: 4, maxLength: 4 }) }),
    { maxLength: 4 },
  ),
  attempts: fc.integer({ min: 1, max: 4 }),
  patience: fc.constantFrom(0, 0, 3000),
  limit: fc.constantFrom(1, 2, Infinity, 'shared'),
  perKey: fc.constantFrom(undefined, {}, { failFast: true }, { interval: 5 }),
  taskTimeout: fc.constantFrom(undefined, 10, 10),
  grace: fc.constantFrom(undefined, 5),
  cascade: fc.boolean(),
  throttles: fc.boolean(),
  hasSlowOnRetry: fc.boolean(),
  aborts: fc.constantFrom(false, false, true),
});

/** Runs the writes of a plan, and keeps an account of each. */
async function play(plan, { pause, check }) {
  const controller = new AbortController();
  const landed = [];
  const writes = plan.writes.map((write, index) => ({ ...write, index, calls: 0, thrown: [], isKnownDone: false }));
  async function call(write, task) {
    const { pauses, extra, end } = write.attempts[write.calls++];
    check(!write.isKnownDone, 'work that was known to be done ran again');
    if (extra === 'reports') addToContext(new Error('a report'));
    const wait = async () => {
      for (let left = pauses; left > 0; left--) await pause();
    };
    await (extra === 'nests' ? map([0], wait) : wait());
    if (extra === 'heeds its signal') task.signal.throwIfAborted();
    if (end === 'lands') {
      landed.push(write);
      // The library learns of it a microtask later.
      if (extra === 'none') void Promise.resolve().then(() => queueMicrotask(() => (write.isKnownDone = true)));
      return write.index;
    }
    write.thrown.push(end);
    throw Object.assign(new Error(end), end === 'refused' && { status: 429, headers: { 'retry-after': '1' } });
  }
  if (plan.aborts)
    void pause()
      .then(pause)
      .then(pause)
      .then(() => controller.abort());
  const outcome = await mapSettled(writes, call, {
    concurrency: plan.limit === 'shared' ? pLimit(2) : plan.limit,
    perKey: plan.perKey && { ...plan.perKey, key: ({ key }) => key },
    retry: { attempts: plan.attempts, patience: plan.patience, onRetry: plan.hasSlowOnRetry ? pause : undefined },
    throttle: plan.throttles ? pause : undefined,
    taskTimeout: plan.taskTimeout,
    grace: plan.grace,
    cascade: plan.cascade,
    signal: controller.signal,
  });
  return { ...outcome, remaining: outcome.remaining, writes, landed };
}

test('every schedule does no harm in silence', { timeout: 0 }, async () => {
  const property = fc.asyncProperty(schedules, plans, async (schedule, plan) => {
    let outcome;
    const { problems, uncollected, ended } = await inWorld(schedule, async (world) => {
      outcome = await play(plan, world);
    });
    expect([problems, ended]).toEqual([[], true]);
    const { writes, landed, results, error, remaining } = outcome;
    const entriesOf = (write) => error?.entries.filter(({ index }) => index === write.index) ?? [];
    const wasWarned = uncollected.some(({ code }) => code === 'MERROR_ABANDONED');

    const overtaken = landed.filter((write, at) =>
      landed.slice(0, at).some(({ key, index }) => key === write.key && index > write.index),
    );
    const inSilence = overtaken.filter((write) => plan.perKey?.failFast || !(wasWarned || remaining.includes(write)));
    expect(plan.perKey ? inSilence : []).toEqual([]);

    for (const write of writes) {
      const { status } = results[write.index];
      const isDone = status === 'fulfilled' && entriesOf(write).length === 0;
      expect([status !== 'fulfilled' || landed.includes(write), remaining.includes(write)]).toEqual([true, !isDone]);
      if (status === 'fulfilled') continue;
      const entries = entriesOf(write);
      const told = [...entries.flatMap(({ error: last, earlier = [] }) => [last, ...earlier]), ...uncollected];
      const isFull = entries.some(({ earlier }) => earlier?.length === 3);
      expect(write.thrown.filter((text) => !isFull && !told.some(({ message }) => message === text))).toEqual([]);
    }
  });
  await fc.assert(property, RUNS);
});
