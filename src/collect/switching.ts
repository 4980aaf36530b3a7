// The cheapest ways to change the scope, which differ between runtimes. A task does so once or twice.
import { AsyncResource } from 'node:async_hooks';
import { currentProcess } from '../support/platform.js';
import { asText } from '../support/text.js';
import { read } from '../support/untrusted.js';
import { type Scope, storage } from './scope.js';

/** Node's major version, or 0 elsewhere. Other runtimes claim a version of Node, but not its user agent. */
function nodeVersion(): number {
  const agent = read(read(globalThis, 'navigator'), 'userAgent') ?? 'Node.js';
  return asText(agent).startsWith('Node.js') ? Number.parseInt(currentProcess()?.versions?.node ?? '0', 10) : 0;
}

const NODE = nodeVersion();

/** Whether `enterWith`, which does half the work of `run`, is there and lasts only to the end of a promise reaction. */
export const CAN_ENTER: boolean = NODE >= 20;

/** Gives a function that calls `fn` in the scope of now. */
export function inThisScope<T>(fn: () => T): () => T {
  // From Node 24, `run` copies the whole context. Before that, a resource of another shape slows every promise down.
  if (NODE >= 24) {
    const resource = new AsyncResource('merror.Scope');
    return () => resource.runInAsyncScope(fn);
  }
  const scope = storage.getStore() as Scope;
  return () => storage.run(scope, fn);
}
