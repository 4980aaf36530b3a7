import { mapSettled } from 'merror';
import { vi } from 'vitest';
import { fakeTimers } from './control.js';

export const retry = { attempts: 3, delay: () => 100 };

/** Runs one item with `retry` under fake timers. `fn` gets the number of the call. */
export async function runOne(fn, options?) {
  fakeTimers();
  let calls = 0;
  const running = mapSettled([0], (_, task) => fn(++calls, task), { retry, ...options });
  await vi.runAllTimersAsync();
  const { results, error, remaining } = await running;
  return { result: results[0], error, remaining, calls };
}
