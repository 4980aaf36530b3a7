import { REDACTOR, type Redactor } from '../support/redaction/redactor.js';
import { oneLineWithEnd } from '../support/text.js';
import { read } from '../support/untrusted.js';
import { type Entry, isMultiError } from './entry.js';
import { statusNote } from './http-status.js';
import { causeChain, membersOf, rawMembersOf } from './links.js';
import { codeOf, messageOf, nameOf } from './normalize.js';

const MAX_MEMBERS = 4;
const MAX_TEXT = 4096;
const MAX_COMPARED = 1000;
const MAX_NESTING = 2;

/** `path: message: root cause` as one line of at most `max` characters, without credentials. */
export function describeEntry({ error, path }: Entry, max: number, redactor: Redactor = REDACTOR): string {
  const parts = explain(error, 0, redactor);
  if (path.length > 0) parts.unshift(pathText(path, redactor));
  return fit(parts, max).join(': ');
}

/** A path as text, without credentials. */
export function pathText(path: Entry['path'], redactor: Redactor = REDACTOR): string {
  return path.map((label) => redactor.text(String(label))).join('/');
}

/** The message, and what the root cause adds to it. */
function explain(error: Error, nesting: number, redactor: Redactor): string[] {
  const root = causeChain(error).at(-1) ?? error;
  const listed = isMultiError(root) || nesting >= MAX_NESTING ? '' : listMembers(root, nesting + 1, redactor);
  const parts: string[] = [];
  const textOf = (each: Error): string => redactor.excerpt(messageOf(each), 2 * MAX_TEXT) + statusNote(each);
  for (const text of [textOf(error), root === error ? '' : textOf(root), listed]) {
    const start = text.slice(0, MAX_COMPARED);
    if (start !== '' && !parts.some((earlier) => earlier.includes(start))) parts.push(text);
  }
  return parts.length > 0 ? parts : [String(codeOf(root) ?? nameOf(root))];
}

function listMembers(error: Error, nesting: number, redactor: Redactor): string {
  const members = membersOf(error, MAX_MEMBERS);
  if (!members) return '';
  const shown = members.map((member) => fit(explain(member, nesting, redactor), MAX_TEXT).join(': '));
  const hidden = Number(read(rawMembersOf(error), 'length')) - shown.length;
  return `${shown.join(', ')}${hidden > 0 ? ` and ${hidden} more` : ''}`;
}

/** Escapes the parts, and shortens the longest until all fit in `max` with their separators. */
function fit(parts: readonly string[], max: number): string[] {
  const lines = parts.map((part) => oneLineWithEnd(part, max));
  const lengths = lines.map((line) => line.length).toSorted((a, b) => a - b);
  let room = max - ': '.length * (lines.length - 1);
  for (const [position, length] of lengths.entries()) {
    const share = Math.floor(room / (lengths.length - position));
    if (length > share) return lines.map((line) => oneLineWithEnd(line, share));
    room -= length;
  }
  return lines;
}
