// Mistakes that would do nothing, without a word. Programs pass their own options through, so none of them throws.
import { emitWarning } from '../platform.js';
import { read } from '../untrusted.js';

/** The options that one call takes. */
export interface Vocabulary {
  readonly names: readonly string[];
  /** What other libraries call them, and the form to use: `name` or `name: value`, and any remark after it. */
  readonly foreign?: Readonly<Record<string, string>>;
}

const warned = new Set<string>();

/** Warns, once for the whole process. */
export function warnOfSuspectUse(message: string): void {
  if (!warned.has(message)) emitWarning('MERROR_SUSPECT_USE', message);
  warned.add(message);
}

/** Warns of each key that was probably meant as one of ours, unless that one is there too. */
export function checkSpelling(options: unknown, { names, foreign = {} }: Vocabulary): void {
  if (typeof options !== 'object') return;
  for (const key in options) {
    if (names.includes(key) || read(options, key) === undefined) continue;
    const right = Object.hasOwn(foreign, key) ? foreign[key] : names.find((name) => isNearMiss(key, name));
    if (right && read(options, right.split(/\W/)[0] ?? '') === undefined) {
      warnOfSuspectUse(`merror has no option ${key} here, so it does nothing. Use ${right}`);
    }
  }
}

/** Whether two names differ only in case, in `_` or `-`, or by one slip of the finger after the first letter. */
function isNearMiss(key: string, name: string): boolean {
  if (key[0]?.toLowerCase() !== name[0]) return false;
  const typed = simplified(key);
  const meant = simplified(name);
  return typed === meant || (meant.length > 4 && isOneSlipApart(typed, meant));
}

function simplified(name: string): string {
  return name.toLowerCase().replace(/[-_]/g, '');
}

function isOneSlipApart(typed: string, meant: string): boolean {
  let at = 0;
  while (at < meant.length && typed[at] === meant[at]) at++;
  const isWrongLetter = typed.slice(at + 1) === meant.slice(at + 1);
  const isMissingLetter = typed.slice(at) === meant.slice(at + 1);
  const isExtraLetter = typed.slice(at + 1) === meant.slice(at);
  const isSwap =
    typed[at] === meant[at + 1] && typed[at + 1] === meant[at] && typed.slice(at + 2) === meant.slice(at + 2);
  return isWrongLetter || isMissingLetter || isExtraLetter || isSwap;
}
