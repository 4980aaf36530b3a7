// A server that refuses calls, in every combination.
import { isTransient } from 'merror';
import { afterEach, beforeEach, expect, vi } from 'vitest';
import { coded, lines, raise, range } from '../support/control.js';
import { everywhere, expectStatuses, finished } from './matrix.js';

const http = (status) => Object.assign(new Error(String(status)), { status });

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** The matrix's own keys would give each item a lane, and so a pace, of its own. */
const oneLane = (it) => it.byKey(() => 'server', { concurrency: 6 });

everywhere('patience waits for a server that refuses every call for some seconds', async (it) => {
  const opensAt = Date.now() + 3000;
  const call = () => Date.now() >= opensAt || raise(http(429));
  const retry = { attempts: 6, delay: 0, patience: 10_000 };
  for (const keys of [{ perKey: undefined }, oneLane(it)]) {
    vi.setSystemTime(opensAt - 3000);
    const outcome = await finished(it.run(range(6), call, { retry, ...keys }));
    expect([lines(outcome.error), vi.getTimerCount()]).toEqual([[], 0]);
    expectStatuses(it, outcome, Array(6).fill('fulfilled'));
  }
});

everywhere('when patience is over, the failure is recorded after all its attempts', async (it) => {
  const call = vi.fn(() => raise(http(503)));
  const retry = { attempts: 9, delay: 0, patience: 500, when: () => false, slowDown: ({ status }) => status === 503 };
  const { error } = await finished(it.run([0], call, { retry }));
  expect([lines(error), call.mock.calls.length, vi.getTimerCount()]).toEqual([['0: 503'], 9, 0]);
});

everywhere('isTransient retries what may pass, and nothing else', async (it) => {
  const errors = [http(503), coded('reset', 'ECONNRESET'), http(404)];
  const { error } = await finished(
    it.run([0], () => raise(errors.shift()), { retry: { attempts: 9, when: isTransient } }),
  );
  expect(error.entries).toMatchObject([{ error: { status: 404 }, attempts: 3 }]);
});
