import { toError } from '../errors/normalize.js';
import { checkCount, checkOptional, checkOptions } from '../support/checks.js';
import { checkRedact, type RedactOptions, redactorFor } from '../support/redact-option.js';
import { COLORED, type Palette, PLAIN, wantsColor } from './color.js';
import { type Branch, Outline } from './outline.js';

/** What `formatError` shows. */
export interface FormatOptions extends RedactOptions {
  /** Shows each error's stack, without this library's frames. Default: `false`. */
  stacks?: boolean | undefined;
  /** Default: `true` if stdout and stderr are terminals. `NO_COLOR` and `FORCE_COLOR` override that. */
  color?: boolean | undefined;
  /** How many kinds of error an aggregate shows. `Infinity` also shows every path and whole messages. Default: 20. */
  maxEntries?: number | undefined;
}

/**
 * Draws any error as a tree with paths, names, codes and causes. Like errors fold into one line with a count.
 * The output is bounded, the credentials of URLs are redacted, and text from an error cannot start a line. It is empty
 * for `null` and `undefined`.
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
  const { stacks = false, color = wantsColor('stdout', 'stderr'), maxEntries = 20 } = options;
  checkOptional('stacks', stacks, 'boolean');
  checkOptional('color', color, 'boolean');
  checkCount('maxEntries', maxEntries, 0);
  checkRedact(options.redact);
  if (error === undefined || error === null) return '';

  const paint = color ? COLORED : PLAIN;
  return [
    ...draw(new Outline(paint, redactorFor(options.redact), stacks, maxEntries).of(toError(error)), '', '', paint),
  ].join('\n');
}

function* draw(branch: Branch, lead: string, indent: string, paint: Palette): Iterable<string> {
  const { text, notes = [], children = [] } = branch;
  yield lead === '' ? text : paint.faint(lead) + text;
  for (const note of notes) yield paint.faint(indent + (children.length > 0 ? '│ ' : '  ')) + note;
  for (const [position, child] of children.entries()) {
    const last = position === children.length - 1;
    yield* draw(child, indent + (last ? '└─ ' : '├─ '), indent + (last ? '   ' : '│  '), paint);
  }
}
