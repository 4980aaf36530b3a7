// What the author of a layer relies on. These reach into the engine, since no option wraps it in every way.
import { forEach } from 'merror';
import pLimit from 'p-limit';
import { expect, test, vi } from 'vitest';
import { NOWHERE } from '../../src/errors/batch.js';
import { BacklogLayer } from '../../src/run/backlogs/backlog.js';
import { withLayers } from '../../src/run/backlogs/layers.js';
import { Call, CallUnit } from '../../src/run/call-unit.js';
import { Run } from '../../src/run/run.js';
import { UnitLayer } from '../../src/run/unit.js';
import { CallQueue } from '../../src/tasks/call-queue.js';
import { fakeTimers, gate, idle, lines, never, range, untilAborted } from '../support/control.js';

const refusal = () => Object.assign(new Error('429'), { headers: { 'retry-after': '1' } });

function queueOf(...keys) {
  const queue = new CallQueue();
  for (const key of keys) queue.push(new Call(never, NOWHERE, key));
  return queue;
}

test.each([{ retry: { attempts: 1 } }, { perKey: {} }, { onProgress() {} }])(
  "a unit's own timeout holds inside the layers of %o",
  async (options) => {
    const queue = new CallQueue();
    queue.push(new Call(untilAborted, NOWHERE));
    queue.take = (errors) => new CallUnit(queue.shift(), errors, { timeout: 1 });
    const run = new Run({ ...options, taskTimeout: 50 }, queue, {});
    await run.drain();
    expect(lines(run.close().error)).toEqual([': timed out after 1 ms']);
  },
);

test('a wrapper that overrides nothing answers as what is inside it', () => {
  const lanes = withLayers(queueOf('x'), new Run({}, queueOf(), {}), { perKey: {} }, true);
  const wrapper = new BacklogLayer(lanes);
  wrapper.fill(1);
  expect([wrapper.room(4, 'x'), wrapper.room(4, 'y'), wrapper.stats.queued]).toEqual([0, 3, 1]);
  const unit = new UnitLayer(wrapper.take());
  expect([unit.key, unit.name, wrapper.size]).toEqual(['x', 'never', 0]);
});

test('the tasks that a wrapper holds count against the room', () => {
  class HoldingTwo extends BacklogLayer {
    override get size() {
      return super.size + 2;
    }
  }
  expect(new HoldingTwo(queueOf('x')).room(4, 'x')).toBe(1);
});

test('asking the layers takes nothing from the backlog inside', () => {
  const queue = queueOf('x', 'y');
  const layers = withLayers(queue, new Run({}, queueOf(), {}), { perKey: {}, retry: { attempts: 2 } }, true);
  expect([layers.hasNext(), layers.room(4, 'x'), layers.size, layers.canPull, queue.size]).toEqual([
    false,
    2,
    2,
    undefined,
    2,
  ]);
  layers.fill(1);
  expect([layers.hasNext(), queue.size]).toEqual([true, 1]);
});

test('a task that waits for a shared limiter and then for the throttle is called once', async () => {
  const [concurrency, holder, fn, throttle] = [pLimit(1), gate(), vi.fn(idle), vi.fn(idle)];
  void concurrency(() => holder);
  const running = forEach(range(3), fn, { concurrency, throttle });
  await idle();
  expect(throttle).not.toHaveBeenCalled();
  holder.open();
  await running;
  expect([fn.mock.calls.map(([n]) => n), throttle.mock.calls.length]).toEqual([[0, 1, 2], 3]);
});

test.each([undefined, async () => {}])(
  'a try whose turn comes in a pause ends once (throttle: %o)',
  async (throttle) => {
    fakeTimers();
    const ends = new Map();
    let failures = 2;
    const fn = async () => {
      if (failures-- > 0) throw failures === 1 ? new Error('503') : refusal();
    };
    const queue = new CallQueue();
    for (const _ of range(2)) queue.push(new Call(fn, NOWHERE));
    const options = { retry: { attempts: 2, delay: () => 10 }, throttle };
    const core = Object.assign(new Run({}, queueOf(), {}), { pump: () => run.pump() });
    const layers = withLayers(queue, core, options, false);
    class CountingEnds extends BacklogLayer {
      override take(errors) {
        const unit = super.take(errors);
        if (!ends.has(unit)) ends.set(unit, vi.spyOn(unit, 'end'));
        return unit;
      }
    }
    const run = new Run({ throttle }, new CountingEnds(layers), {});
    const drained = run.drain();
    await vi.runAllTimersAsync();
    await drained;
    expect([run.close().error, [...ends.values()].map(({ mock }) => mock.calls.length)]).toEqual([
      undefined,
      [1, 1, 1, 1],
    ]);
  },
);
