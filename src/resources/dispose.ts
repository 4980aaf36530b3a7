import type { RunBranch } from '../collect/scope.js';
import type { Task } from '../run/options.js';
import { invalidArgument } from '../support/options/checks.js';
import { hasMethods, isObject, isThenable, read } from '../support/untrusted.js';
import { drainerOf, isServer } from './drain-server.js';
import { closeStream, flushStream } from './flush-stream.js';
import { isStandard, isWritableStream, type Stream, wasEnded } from './pipes.js';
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
interface Owner {
  /** What error messages call the argument. */
  readonly argument: 'stop' | 'cleanup';
  readonly siblings: Siblings;
  flush(stream: Stream): Promise<void>;
}

const NODE_CLASSES = /^(Server|Http2Server|Http2SecureServer|Readable|Writable|Duplex|ChildProcess)$/;
const USUAL_STOPS = ['quit', 'close', 'end', 'disconnect', 'stop', 'shutdown', 'terminate', 'destroy'];

/** What `Shutdown.add` was given, as a function that is done only when the service has stopped. */
export function toStop(name: string, stop: unknown, siblings: Siblings, isClosing: () => boolean): Stop {
  const child = asChild(stop);
  if (child && !hasCustomDisposal(stop)) return stopperOf(child, name, isClosing);
  const owner: Owner = { argument: 'stop', siblings, flush: (stream) => flushStream(stream, siblings) };
  if (typeof stop !== 'function') return disposerOf(stop, owner);
  refuseApp(owner.argument, stop);
  const waiting = thenWaitingFor(stop as Stop, (result, task) =>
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
  const owner: Owner = { argument: 'cleanup', siblings, flush };
  if (typeof cleanup !== 'function') return disposerOf(cleanup, owner);
  refuseApp(owner.argument, cleanup);
  // `() => response.end()` after the client has gone has nothing to wait for, and has not failed.
  return thenWaitingFor(call, (result) => (read(result, 'destroyed') ? undefined : flushIfEnded(result, owner)));
}

/** Node's own disposal drops a stream's buffer and waits for a server's idle connections, so those get other means. */
function disposerOf(resource: unknown, owner: Owner): Stop {
  if (!hasCustomDisposal(resource)) {
    if (isServer(resource)) return drainerOf(resource);
    if (isWritableStream(resource)) return flusherOf(resource, owner);
  }
  const dispose = read(resource, Symbol.asyncDispose) ?? read(resource, Symbol.dispose);
  if (typeof dispose === 'function') return (): unknown => dispose.call(resource);
  refuseApp(owner.argument, resource);
  const method = USUAL_STOPS.find((each) => hasMethods(resource, each));
  const hint = method ? ` (pass \`() => client.${method}()\`)` : '';
  throw invalidArgument(owner.argument, `a function or a disposable object${hint}`, resource);
}

function flusherOf(stream: Stream, owner: Owner): Stop {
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
  if (!isWritableStream(result) || wasEnded(result) === false) return undefined;
  owner.siblings.streams.add(result);
  return owner.flush(result);
}

/** An Express app is a function, which would be called in place of a stop. */
function refuseApp(argument: string, value: unknown): void {
  if (hasMethods(value, 'listen', 'use')) {
    throw invalidArgument(argument, 'the server that `app.listen()` returns, and not the app', value);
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
