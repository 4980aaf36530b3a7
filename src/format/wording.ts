// The words for an error that the trees and the summary share.
import type { Entry } from '../errors/entry.js';
import { codeOf, isDOMException, isResponse, nameOf, originalOf } from '../errors/normalize.js';
import { ABORT_CODE } from '../errors/reasons.js';
import { groupBy } from '../support/group-by.js';
import type { Redactor } from '../support/redaction/redactor.js';
import { oneLine } from '../support/text.js';

const MAX_NAME = 120;
const MAX_TALLY = 500;

/** The code that is worth showing. A DOMException's is a legacy number that only repeats its name. */
export function shownCodeOf(error: Error): string | number | undefined {
  const code = codeOf(error);
  return isDOMException(error) || (code === ABORT_CODE && nameOf(error) === 'AbortError') ? undefined : code;
}

/** `after 3 attempts`, if there were several, and why there were no more, if that is not plain. */
export function attemptsNote({ attempts, excessiveWait, retryCancelled }: Entry): string {
  const notes: string[] = [];
  if (attempts) notes.push(`after ${attempts} attempts`);
  if (excessiveWait) notes.push(`not retried: its Retry-After of ${excessiveWait / 1000} s is over maxDelay`);
  if (retryCancelled) notes.push('retry cancelled');
  return notes.join(', ');
}

/** `Error [ENOENT]`. */
export function classOf(error: Error, redactor: Redactor): string {
  const shown = (text: string): string => oneLine(redactor.excerpt(text, MAX_NAME), MAX_NAME);
  const code = shownCodeOf(error);
  if (isResponse(originalOf(error)) && nameOf(error) === 'NonError') return 'Response';
  return shown(nameOf(error)) + (code === undefined ? '' : ` [${shown(String(code))}]`);
}

/** `7 more: 5 × Error, 2 × RangeError`: the errors that there was no room for, so that a rare class is at least named. */
export function tally(counts: readonly { error: Error; count: number }[], redactor: Redactor): string {
  const total = (some: typeof counts): number => some.reduce((sum, { count }) => sum + count, 0);
  const classes = groupBy(counts, ({ error }) => classOf(error, redactor));
  const totals = Array.from(classes, ([name, group]) => `${total(group)} × ${name}`);
  return oneLine(`${total(counts)} more: ${totals.join(', ')}`, MAX_TALLY);
}
