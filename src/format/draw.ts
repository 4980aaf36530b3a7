import { REDACTOR, type Redactor } from '../support/redaction/redactor.js';
import type { Branch, Layout } from './branch.js';
import { byKind } from './by-kind.js';
import { COLORED, type Palette, PLAIN } from './color.js';
import { Outline } from './outline.js';

/** How many kinds of error, or errors by path, an aggregate shows, unless the caller says otherwise. */
export const DEFAULT_ENTRIES = 20;

/** `formatError` for options that need no checking and no look at the terminal, which would add to every bundle. */
export function drawTree(
  error: Error,
  style: { stacks: boolean; color: boolean; maxEntries?: number; redactor?: Redactor; layout?: Layout },
): string {
  const { stacks, color, maxEntries = DEFAULT_ENTRIES, redactor = REDACTOR, layout = byKind } = style;
  const paint = color ? COLORED : PLAIN;
  const root = new Outline({ paint, redactor, stacks, maxEntries, layout }).of(error);
  return [...draw(root, '', '', paint)].join('\n');
}

/** `lead` goes before the branch's first line, and `indent` before the others. */
function* draw(branch: Branch, lead: string, indent: string, paint: Palette): Iterable<string> {
  const { text, notes = [], children = [] } = branch;
  yield lead === '' ? text : paint.faint(lead) + text;
  for (const note of notes) yield paint.faint(indent + (children.length > 0 ? '│ ' : '  ')) + note;
  for (const [position, child] of children.entries()) {
    const isLast = position === children.length - 1;
    yield* draw(child, indent + (isLast ? '└─ ' : '├─ '), indent + (isLast ? '   ' : '│  '), paint);
  }
}
