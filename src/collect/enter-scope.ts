import type { AsyncResource } from 'node:async_hooks';
import { asText } from '../support/text.js';
import { read } from '../support/untrusted.js';
import { type Scope, storage } from './scope.js';

// From Node 24, `run` copies the context twice and `enterWith` once, and `runInAsyncScope` undoes the latter. Before
// that, a storage keeps its value on the resource, under `kResourceStore`, where `enterWith` would leave it for good.
const CAN_ENTER =
  asText(read(read(globalThis, 'navigator'), 'userAgent')).startsWith('Node.js') && !('kResourceStore' in storage);

/** Calls `fn` in the async context that `context` was made in, but with `scope` as the current scope. */
export function enterScope<A, R>(context: AsyncResource, scope: Scope, fn: (argument: A) => R, argument: A): R {
  return context.runInAsyncScope(enter<A, R>, undefined, scope, fn, argument);
}

function enter<A, R>(scope: Scope, fn: (argument: A) => R, argument: A): R {
  if (!CAN_ENTER) return storage.run(scope, fn, argument);
  storage.enterWith(scope);
  return fn(argument);
}
