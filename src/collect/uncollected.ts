import { type Batch, merge, sizeOf } from '../errors/batch.js';
import { describeEntry } from '../errors/describe.js';
import type { Entry } from '../errors/entry.js';
import { toError } from '../errors/normalize.js';
import { drawTree } from '../format/draw.js';
import { createMultiError } from '../multi-error/multi-error.js';
import { checkFunction } from '../support/options/checks.js';
import { emitWarning } from '../support/platform.js';
import { isThenable } from '../support/untrusted.js';
import { type Scope, shared, storage } from './scope.js';

/**
 * Sets the handler for errors that no builder or group took, or that nobody read, in place of the `MERROR_UNCOLLECTED`
 * process warning. The newest handler is the one that is called. If it throws, both errors become warnings. It may be
 * called as the process exits, when only synchronous work gets done.
 *
 * Errors that surface together come as one MultiError. So does a report under `withLabel` with no builder or group
 * around it, which keeps its label that way.
 *
 * @returns A function that removes this handler.
 * @example
 * onUncollected((error) => logger.warn({ err: error }, 'uncollected'));
 */
export function onUncollected(handler: (error: Error) => void): () => void {
  checkFunction('handler', handler);
  const registration = { handler };
  shared.handlers.push(registration);
  return () => {
    const position = shared.handlers.indexOf(registration);
    if (position >= 0) shared.handlers.splice(position, 1);
  };
}

// What a handler itself reports, now or later, must not come back to it.
const INSIDE_HANDLER: Scope = {
  task: undefined,
  report(batch: Batch): boolean {
    warn(asEntry(batch));
    return false;
  },
};

/** Gives an error that nobody took to the handler. Only the warning shows its path. It never throws. */
export function handOver(entry: Entry): void {
  const handler = shared.handlers.at(-1)?.handler;
  if (!handler) return warn(entry);
  const fail = (thrown: unknown): void => {
    warn(entry);
    if (thrown !== entry.error) warn({ error: toError(thrown), path: ['onUncollected callback'] });
  };
  try {
    const result = storage.run(INSIDE_HANDLER, handler, entry.error);
    if (isThenable(result)) result.then(undefined, fail);
  } catch (thrown) {
    fail(thrown);
  }
}

/** A batch that is not empty, as one error: its only member, or a MultiError. */
export function asEntry(batch: Batch): Entry {
  const [only] = batch.entries;
  return only && sizeOf(batch) === 1 ? only : asMultiError(batch);
}

/** A batch that is not empty, as a MultiError, in which a handler can see the paths. */
export function asMultiError(batch: Batch): Entry {
  return { error: createMultiError({ ...merge([batch]), label: undefined }), path: [] };
}

function warn(entry: Entry): void {
  const message = `No builder or group took this error: ${describeEntry(entry, 1000)}`;
  // Only a MultiError's tree has room for the earlier failures.
  const shown = entry.earlier ? asMultiError({ entries: [entry], dropped: 0 }).error : entry.error;
  emitWarning('MERROR_UNCOLLECTED', message, drawTree(shown, { stacks: true, color: false }));
}
