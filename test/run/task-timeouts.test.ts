import { Group } from 'merror';
import { expect, test, vi } from 'vitest';
import { fakeTimers, idle, never, range, untilAborted } from '../support/control.js';

test('tasks that start together time out together, and one that starts later gets its whole time', async () => {
  const [group, ended] = [
    new Group({ taskTimeout: 60, grace: 0, onProgress: (_, { label }) => ended.push(label) }),
    [],
  ];
  for (const label of range(3)) group.go(label === 0 ? () => {} : never, { label });
  await new Promise((resolve) => setTimeout(resolve, 30));
  const started = performance.now();
  group.go(never, { label: 3 });
  expect([(await group.settle()).errors.length, ended, performance.now() - started >= 58]).toEqual([3, range(4), true]);
});

test('a task that starts later gets its whole time where only the timers are fake', async () => {
  fakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const group = new Group({ taskTimeout: 100, onError() {} });
  for (const _ of range(20)) {
    group.go(untilAborted);
    vi.advanceTimersByTime(5);
  }
  await idle();
  expect(group.stats.failed).toBe(1);
});
