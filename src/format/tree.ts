import { toError } from '../errors/normalize.js';
import { checkCount, checkOptional, checkOptions, invalidArgument } from '../support/options/checks.js';
import { checkRedact, type RedactOptions, redactorFor } from '../support/redaction/redact-option.js';
import type { Layout } from './branch.js';
import { byKind } from './by-kind.js';
import { byPath } from './by-path.js';
import { wantsColor } from './color.js';
import { DEFAULT_ENTRIES, drawTree } from './draw.js';

/** What `formatError` shows. */
export interface FormatOptions extends RedactOptions {
  /** Shows each error's stack, without this library's frames. Default: `false`. */
  stacks?: boolean | undefined;
  /** Default: `true` if stdout and stderr are terminals. `NO_COLOR` and `FORCE_COLOR` override that. */
  color?: boolean | undefined;
  /**
   * `'kind'` folds like errors into one line, which suits an outage. `'path'` draws the paths as a tree, with each error
   * under its own, which suits a person who has to mend the input. Default: `'kind'`.
   */
  groupBy?: 'kind' | 'path' | undefined;
  /**
   * How many kinds of error an aggregate shows, or by path how many errors. The rest are counted. `Infinity` also shows
   * every path and whole messages. Default: 20.
   */
  maxEntries?: number | undefined;
}

/**
 * Draws any error as a tree with paths, names, codes and causes. Like errors fold into one line with a count, unless
 * `groupBy` is `'path'`. The output is bounded, the credentials of URLs are redacted, and text from an error cannot
 * start a line. It is empty for `null` and `undefined`.
 *
 * @example
 * console.error(formatError(error));
 * // MultiError: import: 3 errors
 * // ├─ 2 × Error: bad date
 * // │    in row 7, row 9
 * // └─ row 12: TypeError: fetch failed
 * //    └─ caused by Error [ECONNREFUSED]: connect ECONNREFUSED 127.0.0.1:80
 */
export function formatError(error: unknown, options: FormatOptions = {}): string {
  checkOptions(options);
  // Which of the two streams the text will go to is not known here.
  const { stacks = false, color = wantsColor('stdout', 'stderr'), maxEntries = DEFAULT_ENTRIES } = options;
  checkOptional('stacks', stacks, 'boolean');
  checkOptional('color', color, 'boolean');
  checkCount('maxEntries', maxEntries, 0);
  checkRedact(options.redact);
  const layout = layoutFor(options.groupBy);
  if (error === undefined || error === null) return '';
  return drawTree(toError(error), { stacks, color, maxEntries, layout, redactor: redactorFor(options.redact) });
}

function layoutFor(groupBy: unknown = 'kind'): Layout {
  if (groupBy === 'kind') return byKind;
  if (groupBy === 'path') return byPath;
  throw invalidArgument('groupBy', "'kind' or 'path'", groupBy);
}
