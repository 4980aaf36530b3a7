import type { RunBranch } from '../collect/scope.js';
import type { Task } from '../run/options.js';
import { invalidArgument } from '../support/options/checks.js';
import { hasMethods, isObject, isThenable, read } from '../support/untrusted.js';
import { drainerOf, isServer } from './drain-server.js';
import { closeStream, flushStream, type Siblings, unlessStalled } from './flush-stream.js';
import { isStandard, isWritableStream, type Stream, wasEnded } from './pipes.js';
import { childIn, dismissChild, stopperOf } from './stop-child.js';

/** @internal The key of a group's run, for the library's own layers, of any installed copy. */
export const RUN: unique symbol = Symbol.for('merror.run');

/** The run behind a resource, if that is a group. */
export function runBehind(resource: unknown): RunBranch | undefined {
  return read(resource, RUN) as RunBranch | undefined;
}

type Stop = (task: Task) => unknown;

const NODE_CLASSES = /^(Server|Http2Server|Http2SecureServer|Readable|Writable|Duplex|ChildProcess)$/;
const USUAL_STOPS = ['quit', 'close', 'end', 'disconnect', 'stop', 'shutdown', 'terminate', 'destroy'];

/** What `Shutdown.add` was given, as a function that is done only when the service has stopped. */
export function toStop(name: string, stop: unknown, siblings: Siblings, isClosing: () => boolean): Stop {
  if (childIn(stop) && !hasCustomDisposal(stop)) return stopperOf(stop as object, name, isClosing);
  const flush = (stream: Stream): Promise<void> => flushStream(stream, siblings);
  if (typeof stop !== 'function') return disposerOf('stop', stop, siblings, flush);
  refuseApp('stop', stop);
  const waiting = thenWaitingFor(stop as Stop, (result, task) =>
    isServer(result) && !result.listening ? drainerOf(result)(task) : flushIfEnded(result, siblings, flush),
  );
  // A task that is abandoned is named by its function.
  return Object.defineProperty(waiting, 'name', { value: stop.name });
}

/** What `Group.defer` was given, as a function. There is no deadline, so nothing here waits on a stream that stalls. */
export function toCleanup(cleanup: unknown, call: () => unknown, siblings: Siblings): Stop {
  if (childIn(cleanup) && !hasCustomDisposal(cleanup)) return () => dismissChild(cleanup as object);
  const flush = (stream: Stream): Promise<void> => unlessStalled(stream, siblings, flushStream(stream, siblings));
  if (typeof cleanup !== 'function') return disposerOf('cleanup', cleanup, siblings, flush);
  refuseApp('cleanup', cleanup);
  // `() => response.end()` after the client has gone has nothing to wait for, and has not failed.
  return thenWaitingFor(call, (result) => !read(result, 'destroyed') && flushIfEnded(result, siblings, flush));
}

/** Node's own disposal drops a stream's buffer and waits for a server's idle connections, so those get other means. */
function disposerOf(
  name: string,
  resource: unknown,
  siblings: Siblings,
  flush: (stream: Stream) => Promise<void>,
): Stop {
  if (!hasCustomDisposal(resource)) {
    if (isServer(resource)) return drainerOf(resource);
    if (isWritableStream(resource)) {
      siblings.streams.add(resource);
      return async () => {
        await flush(resource);
        if (hasMethods(resource, 'read') && !isStandard(resource)) await closeStream(resource);
      };
    }
  }
  const dispose = read(resource, Symbol.asyncDispose) ?? read(resource, Symbol.dispose);
  if (typeof dispose === 'function') return (): unknown => dispose.call(resource);
  refuseApp(name, resource);
  const method = USUAL_STOPS.find((each) => hasMethods(resource, each));
  const hint = method ? ` (pass \`() => client.${method}()\`)` : '';
  throw invalidArgument(name, `a function or a disposable object${hint}`, resource);
}

/** `() => server.close()` and `() => stream.end()` return at once, with what is still stopping. */
function thenWaitingFor(stop: Stop, wait: (result: unknown, task: Task) => unknown): Stop {
  return (task) => {
    const result = stop(task);
    return isThenable(result) ? Promise.resolve(result).then((value) => wait(value, task)) : wait(result, task);
  };
}

function flushIfEnded(result: unknown, siblings: Siblings, flush: (stream: Stream) => Promise<void>): unknown {
  if (!isWritableStream(result) || wasEnded(result) === false) return undefined;
  siblings.streams.add(result);
  return flush(result);
}

/** An Express app is a function, which would be called in place of a stop. */
function refuseApp(name: string, value: unknown): void {
  if (hasMethods(value, 'listen', 'use')) {
    throw invalidArgument(name, 'the server that `app.listen()` returns, and not the app', value);
  }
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
