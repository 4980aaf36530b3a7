import { type Batch, unpack } from '../errors/batch.js';
import { type Entry, isMultiError } from '../errors/entry.js';
import { compileMatcher, type Matcher, matchesWholly } from '../errors/matcher.js';
import { errorsOf } from '../errors/walk.js';
import { join } from './combine.js';
import type { MultiError } from './multi-error.js';

/**
 * Parts the members into those that match, by the rule of `everyError`, and the rest.
 * Both sides are frozen, and keep the label and the paths. Dropped errors count in `rest`.
 *
 * @example
 * const [missing, rest] = splitErrors(error, { code: 'ENOENT' });
 * if (rest) throw rest;
 */
export function splitErrors(
  error: unknown,
  matcher: Matcher,
): [matched: MultiError | undefined, rest: MultiError | undefined] {
  const test = compileMatcher('matcher', matcher);
  const label = isMultiError(error) ? error.label : undefined;
  const batches: Batch[] = isMultiError(error) ? [error] : errorsOf(error).map(unpack);
  const matched: Entry[] = [];
  const rest: Entry[] = [];
  let dropped = 0;
  for (const batch of batches) {
    for (const entry of batch.entries) {
      if (matchesWholly(entry.error, test)) matched.push(entry);
      else rest.push(entry);
    }
    dropped += batch.dropped;
  }
  return [join([{ entries: matched, dropped: 0 }], label), join([{ entries: rest, dropped }], label)];
}
