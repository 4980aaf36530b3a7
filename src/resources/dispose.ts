import type { RunBranch } from '../collect/scope.js';
import type { Task } from '../run/options.js';
import { invalidArgument } from '../support/checks.js';
import { isObject, read } from '../support/untrusted.js';
import { drainerOf, isServer } from './drain-server.js';
import { flushStream, isWriteOnly } from './flush-stream.js';

/** @internal The key of a group's run, for the library's own layers, of any installed copy. */
export const RUN: unique symbol = Symbol.for('merror.run');

/** The run behind a resource, if that is a group. */
export function runBehind(resource: unknown): RunBranch | undefined {
  return read(resource, RUN) as RunBranch | undefined;
}

const NODE_CLASSES = new Set<unknown>(['Server', 'Http2Server', 'Http2SecureServer', 'Writable', 'ChildProcess']);

/**
 * A function that disposes of a resource. It throws if the argument `name` is none. Node's own disposal drops a
 * stream's buffer and waits for a server's idle connections, so those two are stopped by other means.
 */
export function disposerOf(name: string, resource: unknown): (task: Task) => unknown {
  if (!hasCustomDisposal(resource)) {
    if (isServer(resource)) return drainerOf(resource);
    if (isWriteOnly(resource)) return () => flushStream(resource);
  }
  const dispose = read(resource, Symbol.asyncDispose) ?? read(resource, Symbol.dispose);
  if (typeof dispose !== 'function') throw invalidArgument(name, 'a function or a disposable object', resource);
  return (): unknown => dispose.call(resource);
}

/** Whether a resource has a dispose method that is not one of Node's, and so knows best how it stops. */
export function hasCustomDisposal(resource: unknown): boolean {
  for (let link = resource; isObject(link); link = Object.getPrototypeOf(link)) {
    if (Object.hasOwn(link, Symbol.asyncDispose) || Object.hasOwn(link, Symbol.dispose)) {
      return link === resource || !NODE_CLASSES.has(read(read(link, 'constructor'), 'name'));
    }
  }
  return false;
}
