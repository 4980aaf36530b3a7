import type { Entry } from '../errors/entry.js';
import { groupBy, type Some } from '../support/group-by.js';
import { TextIds } from '../support/text-ids.js';
import { type Branch, type BranchMaker, commonPrefix, prefixed } from './branch.js';
import { tally } from './wording.js';

/** Below this many forks, each error has the rest of its path on its own line. */
const MAX_FORKS = 32;

/** The layout for mending an input: the paths form a tree, and each error stands under its own. */
export function byPath(entries: readonly Entry[], depth: number, parts: BranchMaker): Branch[] {
  return new PathTree(depth, parts).of(entries);
}

/** It fills its room in the order of the drawing, so every path but the last that is drawn has all its errors. */
class PathTree {
  readonly #depth: number;
  readonly #parts: BranchMaker;
  readonly #labelIds = new TextIds();
  readonly #leftOut: Error[] = [];
  #room: number;

  constructor(depth: number, parts: BranchMaker) {
    this.#depth = depth;
    this.#parts = parts;
    this.#room = parts.maxEntries;
  }

  of(entries: readonly Entry[]): Branch[] {
    const branches = this.#branches(entries, 0, 0);
    if (this.#leftOut.length === 0) return branches;
    const counts = this.#leftOut.map((error) => ({ error, count: 1 }));
    return [...branches, this.#parts.omission(tally(counts, this.#parts.redactor))];
  }

  /** Entries whose paths agree in their first `level` labels, which `forks` lines above them show. */
  #branches(entries: readonly Entry[], level: number, forks: number): Branch[] {
    const branches: Branch[] = [];
    for (const group of this.#byNextLabel(entries, level, forks)) {
      if (this.#room === 0) this.#leaveOut(group);
      else if (group.length === 1) branches.push(this.#leaf(group[0], level));
      else branches.push(this.#fork(group, level, forks));
    }
    return branches;
  }

  #byNextLabel(entries: readonly Entry[], level: number, forks: number): Iterable<Some<Entry>> {
    const groups = groupBy(entries, ({ path }) => {
      const label = path[level];
      // An entry that has no next label is a group of its own, even if the list has it twice.
      if (label === undefined || forks >= MAX_FORKS) return Symbol();
      return typeof label === 'string' ? this.#labelIds.of(label) : String(label);
    });
    return groups.values();
  }

  #fork(entries: readonly Entry[], level: number, forks: number): Branch {
    const shared = commonPrefix(entries.map(({ path }) => path));
    return { text: this.#parts.path(shared.slice(level)), children: this.#branches(entries, shared.length, forks + 1) };
  }

  #leaf(entry: Entry, level: number): Branch {
    this.#room--;
    const path = entry.path.length > level ? `${this.#parts.path(entry.path.slice(level))}: ` : '';
    return prefixed(path, this.#parts.entry(entry, this.#depth));
  }

  #leaveOut(entries: readonly Entry[]): void {
    for (const { error } of entries) this.#leftOut.push(error);
  }
}
