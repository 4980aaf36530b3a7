import type { Entry } from '../errors/entry.js';
import { codeOf, messageOf, nameOf } from '../errors/normalize.js';
import { walkErrors } from '../errors/walk.js';
import { groupBy } from '../support/group-by.js';

/** Entries that are drawn as one line. */
export interface Kind {
  /** The first of them, which stands for all. */
  readonly sample: Error;
  readonly paths: readonly Entry['path'][];
  /** Whether their messages are alike but not the same. */
  readonly varies: boolean;
}

/** What tells one entry's error from another's: the names and codes in its tree, and the messages. */
interface Print {
  readonly entry: Entry;
  readonly classes: string;
  readonly text: string;
}

const MAX_COMPARED_ERRORS = 32;
const MAX_COMPARED_TEXT = 2000;
const FEW_VALUES = 5;
const WORD = /"[^"]*"|'[^']*'|\S+/g;
const LOOKS_LIKE_DATA = /[\d/\\@"']/;

/**
 * Folds entries into kinds, in order of first appearance. Equal errors always fold. While that leaves more than
 * `max` kinds, the likeness is loosened a step, so detail is given up only for room.
 */
export function fold(entries: readonly Entry[], max: number): Kind[] {
  const prints = entries.map(printOf);
  const likenesses: (() => (print: Print) => string)[] = [
    () => (print) => print.text,
    () => sameButForIds(prints),
    () => (print) => shapeOf(print.text),
    () => (print) => shapeOf(print.text).split(' ', 1).join(),
  ];
  let groups: Print[][] = [];
  for (const likeness of likenesses) {
    const keyOf = likeness();
    groups = [...groupBy(prints, (print) => `${print.classes}\n${keyOf(print)}`).values()];
    if (groups.length <= max) break;
  }
  return groups.map((group) => {
    const first = group[0] as Print;
    const paths = group.map((print) => print.entry.path);
    return { sample: first.entry.error, paths, varies: group.some((print) => print.text !== first.text) };
  });
}

function printOf(entry: Entry): Print {
  const classes: string[] = [];
  const messages: string[] = [];
  for (const error of walkErrors(entry.error)) {
    classes.push(`${nameOf(error)} ${codeOf(error) ?? ''}`);
    if (messages.push(messageOf(error)) === MAX_COMPARED_ERRORS) break;
  }
  return { entry, classes: classes.join('\n'), text: messages.join('\n') };
}

function wordsOf(text: string): string[] {
  return text.slice(0, MAX_COMPARED_TEXT).match(WORD) ?? [];
}

/** The text with its numbers, paths, addresses and quotations blanked out. */
function shapeOf(text: string): string {
  return wordsOf(text)
    .map((word) => (LOOKS_LIKE_DATA.test(word) ? '#' : word))
    .join(' ');
}

/** In `HTTP 404 for /items/17`, a word that takes few values tells kinds apart, and one that takes many is an id. */
function sameButForIds(prints: readonly Print[]): (print: Print) => string {
  const keys = new Map<Print, string>();
  for (const group of groupBy(prints, (print) => `${print.classes}\n${shapeOf(print.text)}`).values()) {
    const rows = group.map((print) => wordsOf(print.text));
    const isId = (rows[0] ?? []).map((_, column) => new Set(rows.map((row) => row[column])).size > FEW_VALUES);
    for (const [position, print] of group.entries()) {
      keys.set(print, (rows[position] ?? []).map((word, column) => (isId[column] ? '#' : word)).join(' '));
    }
  }
  return (print) => keys.get(print) ?? print.text;
}
