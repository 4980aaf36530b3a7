// A world in which fast-check's scheduler decides the order of every wait and every timer.
import { setImmediate } from 'node:timers';
import fc from 'fast-check';
import { onUncollected } from 'merror';

/** `MODEL_RUNS` and `MODEL_SEED` set a longer or another run. A failure is not shrunk, which crashes fast-check here. */
export const RUNS = {
  endOnFailure: true,
  numRuns: Number(process.env.MODEL_RUNS ?? 2000),
  seed: Number(process.env.MODEL_SEED ?? 1),
};

/** An order of events, and the numbers of microtasks to let pass between them. */
export const schedules = fc.tuple(
  fc.scheduler(),
  fc.array(fc.constantFrom(0, 1, 2, 3, 5, 8, 40), { minLength: 1, maxLength: 5 }),
);

const turn = () => new Promise((resolve) => setImmediate(resolve));

/** Runs `program` and all that it leaves until nothing moves, lets the process seem to exit, and gives what went wrong. */
export async function inWorld([scheduler, gaps], program) {
  const problems: string[] = [];
  const uncollected: Error[] = [];
  const timers = new Set();
  const world = {
    uncollected,
    timers,
    pause: () => scheduler.schedule(Promise.resolve()),
    check: (ok, problem) => ok || problems.push(problem),
  };
  const real = { setTimeout, clearTimeout };
  Object.assign(globalThis, {
    setTimeout(callback, ms) {
      const timer = { ms };
      timers.add(timer);
      void world.pause().then(() => timers.delete(timer) && callback());
      return timer;
    },
    clearTimeout: (timer) => timers.delete(timer) || real.clearTimeout(timer),
  });
  const onRejection = (reason) => problems.push(`unhandled: ${reason}`);
  process.on('unhandledRejection', onRejection);
  const offUncollected = onUncollected((error) => uncollected.push(error));

  const exitListeners = new Set(process.listeners('exit'));

  let ended = false;
  try {
    void program(world).then(
      () => (ended = true),
      (error) => problems.push(`threw: ${error.stack}`),
    );
    for (let step = 0, quiet = 0; quiet < 4; step++) {
      if (scheduler.count() > 0) {
        quiet = 0;
        await scheduler.waitOne();
        for (let gap = gaps[step % gaps.length]; gap > 0; gap--) await Promise.resolve();
      } else {
        quiet++;
        await turn();
      }
    }
    for (const listener of process.listeners('exit')) if (!exitListeners.has(listener)) listener(0);
  } finally {
    Object.assign(globalThis, real);
    process.off('unhandledRejection', onRejection);
    offUncollected();
  }
  return { problems, uncollected, ended };
}
