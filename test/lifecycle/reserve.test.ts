// The warning for a service that loses what it uses when the reserve starts.
import { Group, Shutdown } from 'merror';
import { expect, test, vi } from 'vitest';
import { fakeTimers, idle, never, sleep, untilAborted, warnings } from '../support/control.js';

const quick = () => {};

/** Closes a shutdown of 1000 ms, whose reserve starts at 800, and gives the warnings. */
async function warningsOf(prepare) {
  fakeTimers();
  const seen = warnings();
  const shutdown = new Shutdown({ timeout: 1000 });
  prepare(shutdown);
  const closed = shutdown.close().catch(() => {});
  await vi.advanceTimersByTimeAsync(1000);
  await closed.then(idle);
  return seen.map(({ code, message }) => `${code}: ${message}`);
}

test('a worker that still drains when its database is closed is named with it, and the timing stays', async () => {
  const writes = [];
  let isOpen = true;
  const seen = await warningsOf((shutdown) => {
    const worker = new Group({ concurrency: 1 });
    for (let job = 0; job < 3; job++) worker.go(() => sleep(300).then(() => writes.push(isOpen)));
    shutdown.add('database', () => (isOpen = false)).add('worker', () => worker.wait(), { uses: ['database'] });
  });
  expect(writes).toEqual([true, true, false]);
  expect(seen).toEqual([
    "MERROR_SUSPECT_USE: 'worker' loses what it uses, 'database', because the shutdown's reserve has started after 800 ms. " +
      "'worker' is still stopping. Give it a timeout that ends before the reserve starts",
  ]);
});

test('each slow user gets one warning, with all that it uses through others, and those that only waited get none', async () => {
  const seen = await warningsOf((shutdown) =>
    shutdown
      .add('database', quick)
      .add('cache', quick, { uses: ['database'] })
      .add('http', never, { uses: ['cache'] })
      .add('worker', never, { uses: ['database'] })
      .add('cron', quick, { uses: ['database'] }),
  );
  expect(seen).toEqual([
    expect.stringContaining("'http' loses what it uses, 'cache' and 'database',"),
    expect.stringContaining("'worker' loses what it uses, 'database',"),
  ]);
});

test('a start-up that holds the stops until the reserve is named as the cause', async () => {
  const seen = await warningsOf((shutdown) => {
    shutdown.add('database', quick).add('worker', quick, { uses: ['database'] });
    void shutdown.start(() => sleep(900));
  });
  expect(seen).toEqual([
    expect.stringMatching(/'worker' loses what it uses, 'database',.* The start-up is still running/),
  ]);
});

test.each([
  ['ends just before the reserve', () => sleep(799), { uses: ['database'] }],
  ['has a timeout before the reserve', untilAborted, { uses: ['database'], timeout: 700 }],
  ['ignores a timeout before the reserve', never, { uses: ['database'], timeout: 700 }],
  ['runs into the reserve, but uses nothing', () => sleep(900), {}],
])('no warning is given for a service that %s', async (_, stop, options) => {
  expect(await warningsOf((shutdown) => shutdown.add('database', quick).add('worker', stop, options))).toEqual([]);
});
