/// <reference lib="esnext.disposable" preserve="true" />
import { invalidArgument } from '../support/checks.js';
import { read } from '../support/untrusted.js';

/** A function as it is, or one that disposes of a resource. It throws for anything else. */
export function toCleanup<A>(
  name: string,
  cleanup: ((argument: A) => unknown) | Disposable | AsyncDisposable,
): (argument: A) => unknown {
  if (typeof cleanup === 'function') return cleanup;
  const dispose = read(cleanup, Symbol.asyncDispose) ?? read(cleanup, Symbol.dispose);
  if (typeof dispose !== 'function') throw invalidArgument(name, 'a function or a disposable object', cleanup);
  return (): unknown => dispose.call(cleanup);
}
