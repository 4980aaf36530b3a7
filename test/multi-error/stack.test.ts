import { forEach, Group, map, mapSettled } from 'merror';
import { describe, expect, onTestFinished, test } from 'vitest';
import { rejection } from '../support/control.js';

// After a tick, the runtime's own frames are on the stack too.
async function fail() {
  await new Promise((resolve) => process.nextTick(resolve));
  throw new Error('failed');
}

const RUNS = {
  map: () => map([1], fail),
  forEach: () => forEach([1], fail),
  mapSettled: async () => {
    throw (await mapSettled([1], fail)).error;
  },
  Group: () => {
    const group = new Group();
    group.go(fail);
    return group.wait();
  },
};

async function caller(depth, run) {
  await (depth === 1 ? run() : caller(depth - 1, run));
}

describe.each(Object.keys(RUNS))('the stack of the error of %s', (name) => {
  test.each([0, 1, 10])("has %i of the callers' frames, if that is Error.stackTraceLimit", async (limit) => {
    const { stackTraceLimit } = Error;
    onTestFinished(() => void (Error.stackTraceLimit = stackTraceLimit));
    Error.stackTraceLimit = limit;
    const error = await rejection(caller(20, RUNS[name]));
    expect(error.stack.split('\n').slice(1)).toEqual(Array(limit).fill(expect.stringContaining('stack.test.ts')));
    expect(Error.stackTraceLimit).toBe(limit);
  });
});
