// A clock that jumps to the next timer whenever the program has nothing else to do, so that hours take milliseconds.

interface Timer {
  readonly at: number;
  /** It is gone once the timer was cleared. */
  callback: (() => void) | undefined;
}

/** The next to fire is last. */
const timers: Timer[] = [];
let now = 0;

function addTimer(callback: () => void, ms = 0): Timer {
  const timer = { at: now + Math.max(1, ms), callback };
  // Most timers are short, so their position is near the end.
  timers.splice(timers.findLastIndex(({ at }) => at > timer.at) + 1, 0, timer);
  return timer;
}

function clearTimer(timer: Timer | undefined): void {
  if (timer) timer.callback = undefined;
}

/** Replaces `setTimeout`, `clearTimeout` and `Date.now` for the whole process. */
export function installClock(): void {
  Object.assign(globalThis, { setTimeout: addTimer, clearTimeout: clearTimer });
  Date.now = (): number => Math.floor(now);
}

/**
 * Runs `work` from the time 0 until it has settled, and gives the milliseconds that it took. The event loop turns so many
 * times after each timer: merror may wait for a turn or two before it sets its next.
 */
export async function simulate(work: () => Promise<unknown>, turns = 3): Promise<number> {
  now = 0;
  timers.length = 0;
  let end: number | undefined;
  const noteEnd = (): void => {
    end = now;
  };
  work().then(noteEnd, noteEnd);
  for (;;) {
    for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate);
    if (end !== undefined) return end;
    let next = timers.pop();
    while (next && !next.callback) next = timers.pop();
    if (!next) throw new Error('The work waits for something other than a timer');
    now = next.at;
    next.callback?.();
  }
}
