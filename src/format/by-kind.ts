import type { Entry } from '../errors/entry.js';
import { groupBy } from '../support/group-by.js';
import { type Branch, type BranchMaker, commonPrefix, MAX_DEPTH, prefixed } from './branch.js';
import { commonest, fold, type Kind } from './fold.js';
import { tally } from './wording.js';

/** A kind, and the labels that all of its paths start with. */
interface PrefixedKind extends Kind {
  readonly prefix: Entry['path'];
}

const MAX_EXAMPLES = 3;

/** The layout for an outage: like errors fold into one line, with a count and a few of their paths. */
export function byKind(entries: readonly Entry[], depth: number, parts: BranchMaker): Branch[] {
  const { shown, hidden } = commonest(fold(entries, parts.maxEntries), parts.maxEntries);
  const kinds = shown.map((kind) => ({ ...kind, prefix: commonPrefix(kind.paths) }));
  const branches = forks(kinds, 0, depth, parts);
  const counts = hidden.map(({ sample, paths }) => ({ error: sample.error, count: paths.length }));
  if (counts.length > 0) branches.push(parts.omission(tally(counts, parts.redactor)));
  return branches;
}

/** Kinds whose paths agree up to `level`, nested by the labels that follow. */
function forks(kinds: readonly PrefixedKind[], level: number, depth: number, parts: BranchMaker): Branch[] {
  const nextLabelOf = (kind: PrefixedKind): unknown => (depth < MAX_DEPTH ? kind.prefix[level] : undefined);
  // A kind that has no next label stands alone.
  const groups = groupBy(kinds, (kind) => nextLabelOf(kind) ?? kind);
  return Array.from(groups.values(), (group) => {
    if (group.length === 1) return kindBranch(group[0], level, depth, parts);
    const shared = commonPrefix(group.map((kind) => kind.prefix));
    return { text: parts.path(shared.slice(level)), children: forks(group, shared.length, depth + 1, parts) };
  });
}

function kindBranch(kind: PrefixedKind, level: number, depth: number, parts: BranchMaker): Branch {
  const { sample, paths, prefix, varies } = kind;
  const path = prefix.length > level ? `${parts.path(prefix.slice(level))}: ` : '';
  const count = paths.length > 1 ? `${parts.paint.strong(`${paths.length} ×`)} ` : '';
  const branch = prefixed(path + count, parts.entry(sample, depth, varies ? 'and similar' : undefined));
  return { ...branch, notes: [...examplesOf(kind, parts), ...(branch.notes ?? [])] };
}

/** The line `in row 7, row 9 and 3 more`, or none if the paths end with their prefix. */
function examplesOf({ paths, prefix }: PrefixedKind, parts: BranchMaker): string[] {
  const examples = paths
    .filter((path) => path.length > prefix.length)
    .slice(0, parts.maxEntries === Infinity ? Infinity : MAX_EXAMPLES)
    .map((path) => parts.path(path.slice(prefix.length)));
  if (examples.length === 0) return [];
  const more = paths.length > examples.length ? ` and ${paths.length - examples.length} more` : '';
  return [`in ${examples.join(', ')}${more}`];
}
