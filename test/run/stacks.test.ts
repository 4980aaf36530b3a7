// V8 adds the functions that await an error to its stack, if it is made at the right moment.
import { forEach, map, mapStream } from 'merror';
import { describe, expect, test } from 'vitest';
import { idle, raise, range, rejection } from '../support/control.js';

const failSecond = (n) => idle().then(() => n === 1 && raise(new Error('bad row')));

test.each([map, forEach])('the error of a fan-out has a frame of its caller', async (fanOut) => {
  async function importRows() {
    await fanOut(range(3), failSecond);
  }
  expect((await rejection(importRows())).stack).toContain('importRows');
});

describe.each([true, false, 'strict'])('the error of a stream (ordered: %s)', (ordered) => {
  test.each([
    ['waits for it', async () => {}],
    ['asks when the tasks are long over', () => idle().then(idle).then(idle)],
  ])('has a frame of the reader that %s', async (_, handle) => {
    const stream = mapStream(range(3), failSecond, { ordered });
    async function readRows() {
      for await (const _row of stream) await handle();
    }
    expect((await rejection(readRows())).stack).toContain('readRows');
  });

  test('has a frame of the reader that leaves', async () => {
    async function readFirstRow() {
      for await (const _row of mapStream(range(3), failSecond, { ordered })) {
        await idle();
        break;
      }
    }
    expect((await rejection(readFirstRow())).stack).toContain('readFirstRow');
  });
});
