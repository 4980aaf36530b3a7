import type { Entry } from '../errors/entry.js';
import { groupBy, type Some } from '../support/group-by.js';
import { type Fingerprint, Fingerprinter } from './fingerprint.js';

/** Entries that are drawn as one line. */
export interface Kind {
  /** The first of them, which stands for all. */
  readonly sample: Entry;
  readonly paths: readonly Entry['path'][];
  /** Whether their messages are alike but not the same. */
  readonly varies: boolean;
}

/** Gives the same text for messages that count as alike. */
type Likeness = (print: Fingerprint) => string;

const FEW_VALUES = 5;
const WORD = /"[^"]*"|'[^']*'|\S+/g;
const LOOKS_LIKE_DATA = /[\d/\\@"']/;

/**
 * Folds entries into kinds, in order of first appearance. Equal errors always fold. While that leaves more than
 * `max` kinds, the likeness is loosened a step, so detail is given up only for room.
 */
export function fold(entries: readonly Entry[], max: number): Kind[] {
  const fingerprinter = new Fingerprinter({ readsAll: max === Infinity });
  const prints = entries.map((entry) => fingerprinter.of(entry));
  let groups: Some<Fingerprint>[] = [];
  for (const likeness of likenessesOf(prints)) {
    groups = groupAlike(prints, likeness);
    if (groups.length <= max) break;
  }
  return groups.map(kindOf);
}

/** The `max` commonest kinds, in their order, and the others. */
export function commonest(kinds: readonly Kind[], max: number): { shown: Kind[]; hidden: Kind[] } {
  const chosen = new Set(kinds.toSorted((a, b) => b.paths.length - a.paths.length).slice(0, max));
  return { shown: kinds.filter((kind) => chosen.has(kind)), hidden: kinds.filter((kind) => !chosen.has(kind)) };
}

/** From the strictest to the loosest. Each is made only if it is needed. */
function* likenessesOf(prints: readonly Fingerprint[]): Iterable<Likeness> {
  yield (print) => print.messages;
  yield sameButForIds(prints);
  yield sameShape;
  yield (print) => shapeOf(print)[0] ?? '';
}

/** Errors of different classes are never alike. */
function groupAlike(prints: readonly Fingerprint[], likeness: Likeness): Some<Fingerprint>[] {
  return [...groupBy(prints, (print) => `${print.classes}\n${likeness(print)}`).values()];
}

function kindOf(group: Some<Fingerprint>): Kind {
  const [first] = group;
  return {
    sample: first.entry,
    paths: group.map((print) => print.entry.path),
    varies: group.some((print) => print.identity !== first.identity),
  };
}

function wordsOf({ text }: Fingerprint): string[] {
  return text.match(WORD) ?? [];
}

/** The words with the numbers, paths, addresses and quotations blanked out. */
function shapeOf(print: Fingerprint): string[] {
  return wordsOf(print).map((word) => (LOOKS_LIKE_DATA.test(word) ? '#' : word));
}

function sameShape(print: Fingerprint): string {
  return shapeOf(print).join(' ');
}

/** In `HTTP 404 for /items/17`, a word that takes few values tells kinds apart, and one that takes many is an id. */
function sameButForIds(prints: readonly Fingerprint[]): Likeness {
  const keys = new Map<Fingerprint, string>();
  for (const group of groupAlike(prints, sameShape)) {
    const rows = group.map((print) => ({ print, words: wordsOf(print) }));
    const valuesIn = (column: number): number => new Set(rows.map(({ words }) => words[column])).size;
    const isId = wordsOf(group[0]).map((_, column) => valuesIn(column) > FEW_VALUES);
    for (const { print, words } of rows) {
      keys.set(print, words.map((word, column) => (isId[column] ? '#' : word)).join(' '));
    }
  }
  return (print) => keys.get(print) ?? print.text;
}
