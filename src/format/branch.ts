import type { Entry } from '../errors/entry.js';
import type { Redactor } from '../support/redaction/redactor.js';
import type { Palette } from './color.js';

/** One line of a tree, the lines that belong to it, and what hangs below. */
export interface Branch {
  readonly text: string;
  readonly notes?: readonly string[];
  readonly children?: readonly Branch[];
}

/** Arranges the entries of one aggregate, which is `depth` levels down the tree. */
export type Layout = (entries: readonly Entry[], depth: number, parts: BranchMaker) => Branch[];

/** Makes the parts that a layout arranges, all escaped, redacted and painted. */
export interface BranchMaker {
  readonly paint: Palette;
  readonly redactor: Redactor;
  readonly maxEntries: number;
  /** An entry's error with all that is below it. `remark` follows its message, before the note on its attempts. */
  entry(entry: Entry, depth: number, remark?: string): Branch;
  path(path: Entry['path']): string;
  /** A line on what is left out. */
  omission(text: string): Branch;
}

/** How many levels deep a tree opens aggregates. In the layout by kind, a fork is a level too. */
export const MAX_DEPTH = 8;

/** The branch with a text before its own. */
export function prefixed(prefix: string, branch: Branch): Branch {
  return { ...branch, text: prefix + branch.text };
}

/** The labels that all of these paths start with. */
export function commonPrefix(paths: readonly Entry['path'][]): Entry['path'] {
  const first = paths[0] ?? [];
  const end = first.findIndex((label, level) => paths.some((path) => path[level] !== label));
  return end < 0 ? first : first.slice(0, end);
}
