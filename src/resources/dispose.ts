import type { RunBranch } from '../collect/scope.js';
import type { Task } from '../run/options.js';
import { describeValue } from '../support/options/describe-value.js';
import { hasMethods, isObject, isThenable, read } from '../support/untrusted.js';
import { drainerOf, isServer } from './drain-server.js';
import { closeStream, flushStream } from './flush-stream.js';
import { cannotStop, checkedCall, type Naming, warnIfPromise } from './look-alikes.js';
import { isEndableStream, isStandard, type Stream, wasEnded } from './pipes.js';
import type { Siblings } from './siblings.js';
import { unlessStalled } from './stalled-stream.js';
import { asChild, dismissChild, stopperOf } from './stop-child.js';

/** @internal The key of a group's run, for the library's own layers, of any installed copy. */
export const RUN: unique symbol = Symbol.for('merror.run');

/** The run behind a resource, if that is a group. */
export function runBehind(resource: unknown): RunBranch | undefined {
  return read(resource, RUN) as RunBranch | undefined;
}

type Stop = (task: Task) => unknown;

/** What differs between `Shutdown.add` and `Group.defer` in how they stop a resource. */
interface Owner extends Naming {
  readonly siblings: Siblings;
  flush(stream: Stream): Promise<void>;
}

const NODE_CLASSES = /^(Server|Http2Server|Http2SecureServer|Readable|Writable|Duplex|ChildProcess)$/;

/** What `Shutdown.add` was given, as a function that is done only when the service has stopped. */
export function toStop(name: string, stop: unknown, siblings: Siblings, isClosing: () => boolean): Stop {
  const child = asChild(stop);
  if (child && !hasCustomDisposal(stop)) return stopperOf(child, name, isClosing);
  const owner: Owner = {
    argument: 'stop',
    subject: `The service ${describeValue(name)}`,
    siblings,
    flush: (stream) => flushStream(stream, siblings),
  };
  if (typeof stop !== 'function') return disposerOf(stop, owner);
  const waiting = thenWaitingFor(checkedCall(stop, stop as Stop, owner), (result, task) =>
    isServer(result) && !result.listening ? drainerOf(result)(task) : flushIfEnded(result, owner),
  );
  // A task that is abandoned is named by its function.
  return Object.defineProperty(waiting, 'name', { value: stop.name });
}

/**
 * What `Group.defer` was given, as a function. `call` calls `cleanup`, if that is a function itself. There is no
 * deadline, so nothing here waits on a stream that stalls.
 */
export function toCleanup(cleanup: unknown, call: () => unknown, siblings: Siblings): Stop {
  const child = asChild(cleanup);
  if (child && !hasCustomDisposal(cleanup)) return () => dismissChild(child);
  const flush = (stream: Stream): Promise<void> => unlessStalled(stream, siblings, flushStream(stream, siblings));
  const owner: Owner = { argument: 'cleanup', subject: 'A cleanup', siblings, flush };
  if (typeof cleanup !== 'function') return disposerOf(cleanup, owner);
  // `() => response.end()` after the client has gone has nothing to wait for, and has not failed.
  return thenWaitingFor(checkedCall(cleanup, call, owner), (result) =>
    read(result, 'destroyed') ? undefined : flushIfEnded(result, owner),
  );
}

/** Node's own disposal drops a stream's buffer and waits for a server's idle connections, so those get other means. */
function disposerOf(resource: unknown, owner: Owner): Stop {
  if (!hasCustomDisposal(resource)) {
    if (isServer(resource)) return drainerOf(resource);
    if (isEndableStream(resource)) return flusherOf(resource, owner);
  }
  const dispose = read(resource, Symbol.asyncDispose) ?? read(resource, Symbol.dispose);
  if (typeof dispose === 'function') return (): unknown => dispose.call(resource);
  throw cannotStop(resource, owner);
}

function flusherOf(stream: Stream, owner: Owner): Stop {
  warnIfPromise(stream, owner);
  owner.siblings.streams.add(stream);
  return async () => {
    await owner.flush(stream);
    if (hasMethods(stream, 'read') && !isStandard(stream)) await closeStream(stream);
  };
}

/** `() => server.close()` and `() => stream.end()` return at once, with what is still stopping. */
function thenWaitingFor(stop: Stop, wait: (result: unknown, task: Task) => unknown): Stop {
  return (task) => {
    const result = stop(task);
    return isThenable(result) ? Promise.resolve(result).then((value) => wait(value, task)) : wait(result, task);
  };
}

function flushIfEnded(result: unknown, owner: Owner): Promise<void> | undefined {
  if (!isEndableStream(result) || wasEnded(result) === false) return undefined;
  owner.siblings.streams.add(result);
  return owner.flush(result);
}

/** Whether a resource has a dispose method that is not one of Node's, and so knows best how it stops. */
function hasCustomDisposal(resource: unknown): boolean {
  for (let link = resource; isObject(link); link = Object.getPrototypeOf(link)) {
    if (Object.hasOwn(link, Symbol.asyncDispose) || Object.hasOwn(link, Symbol.dispose)) {
      return link === resource || !NODE_CLASSES.test(String(read(read(link, 'constructor'), 'name')));
    }
  }
  return false;
}
