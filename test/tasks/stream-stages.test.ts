import { Readable } from 'node:stream';
import { forEach, map, mapStream } from 'merror';
import { describe, expect, test, vi } from 'vitest';
import { TaskAttempt } from '../../src/run/attempt.js';
import { gate, idle, lines, raise, range, rejection, untilAborted } from '../support/control.js';

const a = new Error('a');
const b = new Error('b');

describe.each([
  ['Readable.from', (stream) => Readable.from(stream)],
  [
    'ReadableStream.from',
    (stream) => ReadableStream.from(stream).pipeThrough(new TransformStream({}, {}, { highWaterMark: 4 })),
  ],
])('an earlier stage has failed behind %s, and the later one is busy', (_, between) => {
  const rows = (failure = idle()) =>
    between(mapStream(range(2), (n) => (n === 1 ? failure.then(() => raise(a)) : 'row')));

  test('a cancel of the later stage keeps that failure', async () => {
    const controller = new AbortController();
    const running = rejection(
      forEach(rows(), (_row, task) => untilAborted(task), { concurrency: 1, signal: controller.signal }),
    );
    await idle().then(idle).then(idle);
    controller.abort(b);
    expect(lines(await running)).toEqual(['1: a', ': b']);
  });

  test('leaving the later stage throws that failure', async () => {
    const stream = mapStream(rows(), (_row, task) => untilAborted(task), { concurrency: 1 });
    void stream.next();
    await idle().then(idle).then(idle);
    expect(lines(await rejection(stream.return()))).toEqual(['1: a']);
  });

  test('a cancel at any moment of that failure keeps it', async () => {
    for (const ticks of range(40)) {
      const [controller, failure] = [new AbortController(), gate()];
      const options = { concurrency: 1, signal: controller.signal };
      const running = rejection(forEach(rows(failure), (_row, task) => untilAborted(task), options));
      await idle();
      failure.open();
      for (const _tick of range(ticks)) await Promise.resolve();
      controller.abort(b);
      expect([ticks, lines(await running)]).toEqual([ticks, ['1: a', ': b']]);
    }
  });
});

test('a web stream that ends while the slots are busy is no failure, and is unlocked', async () => {
  const source = new ReadableStream({ start: (controller) => (controller.enqueue(1), controller.close()) });
  expect([await map(source, (n) => idle().then(() => n), { concurrency: 1 }), source.locked]).toEqual([[1], false]);
});

test('a strict stream whose tasks fail last first looks at each task once', async () => {
  const [size, ends] = [300, []];
  const looks = vi.spyOn(TaskAttempt.prototype, 'isOver', 'get');
  const aborts = vi.spyOn(TaskAttempt.prototype, 'abort');
  const fn = () => ends[ends.push(gate()) - 1];
  const running = rejection(mapStream(range(size), fn, { ordered: 'strict', buffer: size }).next());
  await idle();
  for (const end of ends.toReversed()) end.fail(a);
  const { errors } = await running;
  const steps = looks.mock.calls.length + aborts.mock.calls.length;
  vi.restoreAllMocks();
  expect([errors.length, steps <= 2 * size]).toEqual([size, true]);
});
