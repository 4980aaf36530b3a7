import { copyFile } from 'node:fs/promises';
import {
  addToContext,
  Builder,
  combineErrors,
  deserializeError,
  forEach,
  Group,
  map,
  serializeError,
  splitErrors,
  withGroup,
} from 'merror';
import { describe, expect, test } from 'vitest';
import { idle, raise, rejection, untilAborted } from '../support/control.js';

const a = new Error('a');
const b = new Error('b');

describe('first', () => {
  const slowThenFast = (options) =>
    map([b, a], (error) => (error === b ? idle().then(() => raise(b)) : raise(a)), options);

  test("is the task's own error, for a caller that needs that", async () => {
    const copy = (file, task) => (file === 'slow' ? untilAborted(task).catch(() => raise(b)) : copyFile(file, file));
    const copying = map(['slow', 'no such file'], copy, { failFast: true }).catch((error) =>
      raise(error.first ?? error),
    );
    expect((await rejection(copying)).code).toBe('ENOENT');
  });

  test.each([
    ['the first to arrive', () => slowThenFast({}), a],
    [
      'through runs that are not cancelled',
      () => withGroup(() => forEach([1], () => slowThenFast({ label: 'in' }))),
      a,
    ],
    ['through a report', () => forEach([1], () => slowThenFast({}).catch(addToContext)), a],
    ['through a retry', () => forEach([1], () => slowThenFast({}), { retry: { attempts: 2, when: () => false } }), a],
    ['whatever sort says', () => slowThenFast({ sort: (x, y) => y.error.message.localeCompare(x.error.message) }), a],
    ['even if it was dropped', () => forEach([1], () => slowThenFast({ maxErrors: 0 }), { failFast: true }), a],
    ['not one that the outer run ignores', () => forEach([1], () => slowThenFast({}), { ignore: a }), b],
    ['the one that reached a count', () => slowThenFast({ failFast: 2 }), b],
  ])('is %s', async (_, run, first) => {
    expect((await rejection(run())).first).toBe(first);
  });

  test("is a timeout that cancelled the run, but never the caller's abort in front of a failure", async () => {
    const controller = new AbortController();
    const [timed, aborted] = [new Group({ timeout: 1 }).add(a), new Group({ signal: controller.signal }).add(a)];
    controller.abort();
    timed.go(untilAborted);
    expect([(await timed.settle()).first.name, (await aborted.settle()).first]).toEqual(['TimeoutError', a]);
  });

  test('is hidden, survives a thaw, and is errors[0] where no run made the error', async () => {
    const error = await rejection(slowThenFast({}));
    const others = [combineErrors(error), splitErrors(error, Error)[0], deserializeError(serializeError(error))];
    expect([Object.keys(error), error.thaw().first, ...others.map(({ first }) => first.message)]).toEqual([
      [],
      a,
      'b',
      'b',
      'b',
    ]);
  });

  test('starts afresh once a builder was drained', () => {
    const builder = new Builder().add(a);
    expect([builder.drain().first, builder.add(b).build().first]).toEqual([a, b]);
  });
});
