/// <reference lib="esnext.disposable" preserve="true" />
import type { RunBranch } from '../collect/scope.js';
import { invalidArgument } from '../support/checks.js';
import { read } from '../support/untrusted.js';

/** @internal The key of a group's run, for the library's own layers, of any installed copy. */
export const RUN: unique symbol = Symbol.for('merror.run');

/** The run behind a resource, if that is a group. */
export function runBehind(resource: unknown): RunBranch | undefined {
  return read(resource, RUN) as RunBranch | undefined;
}

/** A function that disposes of a resource. It throws if the argument `name` is none. */
export function disposerOf(name: string, resource: unknown): () => unknown {
  const dispose = read(resource, Symbol.asyncDispose) ?? read(resource, Symbol.dispose);
  if (typeof dispose !== 'function') throw invalidArgument(name, 'a function or a disposable object', resource);
  return (): unknown => dispose.call(resource);
}
