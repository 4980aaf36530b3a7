import type { Entry } from '../errors/entry.js';
import { groupBy } from '../support/group-by.js';
import { type Fingerprint, Fingerprinter } from './fingerprint.js';

/** Entries that are drawn as one line. */
export interface Kind {
  /** The first of them, which stands for all. */
  readonly sample: Entry;
  readonly paths: readonly Entry['path'][];
  /** Whether their messages are alike but not the same. */
  readonly varies: boolean;
}

const FEW_VALUES = 5;
const WORD = /"[^"]*"|'[^']*'|\S+/g;
const LOOKS_LIKE_DATA = /[\d/\\@"']/;

/**
 * Folds entries into kinds, in order of first appearance. Equal errors always fold. While that leaves more than
 * `max` kinds, the likeness is loosened a step, so detail is given up only for room.
 */
export function fold(entries: readonly Entry[], max: number): Kind[] {
  const fingerprinter = new Fingerprinter(max === Infinity);
  const prints = entries.map((entry) => fingerprinter.of(entry));
  const likenesses: (() => (print: Fingerprint) => string)[] = [
    () => (print) => print.messages,
    () => sameButForIds(prints),
    () => (print) => shapeOf(print).join(' '),
    () => (print) => shapeOf(print)[0] ?? '',
  ];
  let groups: Fingerprint[][] = [];
  for (const likeness of likenesses) {
    const keyOf = likeness();
    groups = [...groupBy(prints, (print) => `${print.classes}\n${keyOf(print)}`).values()];
    if (groups.length <= max) break;
  }
  return groups.map((group) => {
    const first = group[0] as Fingerprint;
    const paths = group.map((print) => print.entry.path);
    return { sample: first.entry, paths, varies: group.some((print) => print.identity !== first.identity) };
  });
}

/** The `max` commonest kinds, in their order, and the others. */
export function commonest(kinds: readonly Kind[], max: number): [shown: Kind[], hidden: Kind[]] {
  const chosen = new Set(kinds.toSorted((a, b) => b.paths.length - a.paths.length).slice(0, max));
  return [kinds.filter((kind) => chosen.has(kind)), kinds.filter((kind) => !chosen.has(kind))];
}

function wordsOf({ text }: Fingerprint): string[] {
  return text.match(WORD) ?? [];
}

/** The words with the numbers, paths, addresses and quotations blanked out. */
function shapeOf(print: Fingerprint): string[] {
  return wordsOf(print).map((word) => (LOOKS_LIKE_DATA.test(word) ? '#' : word));
}

/** In `HTTP 404 for /items/17`, a word that takes few values tells kinds apart, and one that takes many is an id. */
function sameButForIds(prints: readonly Fingerprint[]): (print: Fingerprint) => string {
  const keys = new Map<Fingerprint, string>();
  for (const group of groupBy(prints, (print) => `${print.classes}\n${shapeOf(print).join(' ')}`).values()) {
    const rows = group.map(wordsOf);
    const isId = (rows[0] ?? []).map((_, column) => new Set(rows.map((row) => row[column])).size > FEW_VALUES);
    for (const [position, print] of group.entries()) {
      keys.set(print, (rows[position] ?? []).map((word, column) => (isId[column] ? '#' : word)).join(' '));
    }
  }
  return (print) => keys.get(print) ?? print.text;
}
