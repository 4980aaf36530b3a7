import type { AsyncResource } from 'node:async_hooks';
import { asText } from '../support/text.js';
import { read } from '../support/untrusted.js';
import { type Scope, storage } from './scope.js';

// From Node 24, `run` copies the context twice and `enterWith` once, and `runInAsyncScope` undoes the latter. Before
// that, a storage keeps its value on the resource, under `kResourceStore`, where `enterWith` would leave it for good.
const CAN_ENTER =
  asText(read(read(globalThis, 'navigator'), 'userAgent')).startsWith('Node.js') && !('kResourceStore' in storage);

/** Calls `fn` with `scope` in the async context that `context` was made in, but with that as the current scope. */
export function enterScope<S extends Scope, R>(context: AsyncResource, scope: S, fn: (scope: S) => R): R {
  return context.runInAsyncScope(enter<S, R>, scope, fn);
}

function enter<S extends Scope, R>(this: S, fn: (scope: S) => R): R {
  if (!CAN_ENTER) return storage.run(this, fn, this);
  storage.enterWith(this);
  return fn(this);
}
