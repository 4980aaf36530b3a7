// What travels with the async context. Every installed copy of the package reads these objects, whichever copy
// made them, so the two interfaces may gain optional members but never change.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { LimitFunction } from 'p-limit';
import type { Batch } from '../errors/batch.js';
import { define } from '../support/untrusted.js';

/** Where `addToContext` reports to. */
export interface Scope {
  /** The innermost task around this scope. */
  readonly task: TaskScope | undefined;
  /** Takes errors, and never throws. Returns false if they ended up uncollected. */
  report(batch: Batch): boolean;
}

/** A task, as the code inside it sees it. */
export interface TaskScope extends Scope {
  readonly signal: AbortSignal;
  /** The task that this one's group was made in. */
  readonly outer: TaskScope | undefined;
  /** Whether the task is running, and belongs to `owner`. */
  runsFor(owner: object): boolean;
  /** If the task holds a slot of `limit`: a limiter of 1 through which nested groups can use that slot. */
  lend(limit: LimitFunction): LimitFunction | undefined;
}

interface Shared {
  readonly storage: AsyncLocalStorage<Scope>;
  /** The `onUncollected` registrations, oldest first. */
  readonly handlers: { readonly handler: (error: Error) => unknown }[];
}

const KEY = Symbol.for('merror.shared');
const registry = globalThis as { [KEY]?: Shared };
// Making a storage switches nothing on: async hooks start with its first `run`.
if (!registry[KEY]) define(registry, KEY, { storage: new AsyncLocalStorage(), handlers: [] }, false);

/** The state that all copies of the package share. */
export const { storage, handlers }: Shared = registry[KEY] as Shared;
