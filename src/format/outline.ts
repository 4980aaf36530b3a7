import { pathText } from '../errors/describe.js';
import { earlierOf } from '../errors/earlier.js';
import { type Entry, isMultiError, type MultiErrorContent } from '../errors/entry.js';
import { statusNote } from '../errors/http-status.js';
import { causeChain, causeOf, rawMembersOf, contentOf } from '../errors/links.js';
import { codeOf, isDOMException, isResponse, messageOf, nameOf, originalOf } from '../errors/normalize.js';
import { ABORT_CODE } from '../errors/reasons.js';
import type { Redactor } from '../support/redaction/redactor.js';
import { groupBy } from '../support/group-by.js';
import { oneLine, oneLineWithEnd, plural } from '../support/text.js';
import type { Palette } from './color.js';
import { commonest, fold, type Kind } from './fold.js';
import { headingOf } from './message.js';
import { framesOf } from './stack.js';

/** One line of a tree, the lines that belong to it, and what hangs below. */
export interface Branch {
  readonly text: string;
  readonly notes?: readonly string[];
  readonly children?: readonly Branch[];
}

/** A kind, and the labels that all of its paths start with. */
interface Placed {
  readonly kind: Kind;
  readonly prefix: Entry['path'];
}

const MAX_CAUSES = 6;
const MAX_DEPTH = 8;
const LINES_PER_ENTRY = 10;
const BRIEF = { text: 500, label: 120, paths: 3, frames: 10 };
const WHOLE = { text: Infinity, label: Infinity, paths: Infinity, frames: Infinity };

/** Decides what the tree of one error shows. Whatever the error holds, the outline is bounded. */
export class Outline {
  readonly #paint: Palette;
  readonly #redactor: Redactor;
  readonly #stacks: boolean;
  readonly #maxEntries: number;
  readonly #limits: typeof BRIEF;
  readonly #drawn = new Set<Error>();
  /** The lists of members that were drawn, or their MultiErrors. */
  readonly #opened = new Set<unknown>();
  #linesLeft: number;

  constructor(paint: Palette, redactor: Redactor, stacks: boolean, maxEntries: number) {
    this.#paint = paint;
    this.#redactor = redactor;
    this.#stacks = stacks;
    this.#maxEntries = maxEntries;
    this.#limits = maxEntries === Infinity ? WHOLE : BRIEF;
    this.#linesLeft = (maxEntries + 1) * LINES_PER_ENTRY;
  }

  /** An error, with its members and its causes below it. */
  of(error: Error, depth = 0): Branch {
    const chain = causeChain(error);
    const skipped = chain.length - 1 - MAX_CAUSES;
    const shown = skipped > 0 ? [...chain.slice(1, MAX_CAUSES), ...chain.slice(-1)] : chain.slice(1);
    const own = this.#alone(error, depth);
    const causes = shown.map((cause) => prefixed(`${this.#paint.faint('caused by')} `, this.#alone(cause, depth + 1)));
    if (skipped > 0) causes.splice(-1, 0, this.#remark(plural(skipped, 'more cause')));
    if (causeOf(chain.at(-1) ?? error)) causes.push(this.#remark('the causes repeat from here'));
    return { ...own, children: [...(own.children ?? []), ...causes] };
  }

  #alone(error: Error, depth: number): Branch {
    this.#linesLeft--;
    // Many errors can share one cause, which is drawn whole once.
    const { text, frames } = this.#drawn.has(error) ? BRIEF : this.#limits;
    const redactor = this.#redactor;
    this.#drawn.add(error);
    const message = isMultiError(error)
      ? headingOf(error, redactor)
      : oneLineWithEnd(redactor.excerpt(messageOf(error), text), text);
    const stack = this.#stacks ? framesOf(error).slice(0, frames) : [];
    return {
      text: this.#paint.name(classOf(error, redactor)) + (message === '' ? '' : `: ${message}`) + statusNote(error),
      notes: stack.map((frame) => this.#paint.faint(oneLine(redactor.text(frame), text))),
      children: this.#members(error, depth),
    };
  }

  #members(error: Error, depth: number): Branch[] {
    const list = isMultiError(error) ? error : rawMembersOf(error);
    if (this.#opened.has(list)) return [this.#remark('its members are shown above')];
    const report = contentOf(error);
    if (!report) return [];
    if (depth >= MAX_DEPTH || this.#linesLeft <= 0)
      return [this.#remark(`${headingOf(report, this.#redactor)}, not shown`)];
    this.#opened.add(list);
    return this.#list(report, depth);
  }

  #list({ entries, dropped }: MultiErrorContent, depth: number): Branch[] {
    const [shown, hidden] = commonest(fold(entries, this.#maxEntries), this.#maxEntries);
    const placed = shown.map((kind) => ({ kind, prefix: commonPrefix(kind.paths) }));
    const branches = this.#hierarchy(placed, 0, depth);
    if (hidden.length > 0) branches.push(this.#remark(tally(hidden, this.#redactor)));
    if (dropped > 0) branches.push(this.#remark(`${dropped} more, dropped past maxErrors`));
    return branches;
  }

  /** Kinds whose paths agree up to `level`, nested by the labels that follow. */
  #hierarchy(placed: readonly Placed[], level: number, depth: number): Branch[] {
    const forks = groupBy(placed, (one) => (depth < MAX_DEPTH ? one.prefix[level] : undefined) ?? one);
    return Array.from(forks.values(), (fork) => {
      if (fork.length === 1) return this.#kind(fork[0] as Placed, level, depth);
      const shared = commonPrefix(fork.map((one) => one.prefix));
      return { text: this.#path(shared.slice(level)), children: this.#hierarchy(fork, shared.length, depth + 1) };
    });
  }

  #kind({ kind: { sample, paths, varies }, prefix }: Placed, level: number, depth: number): Branch {
    const place = prefix.length > level ? `${this.#path(prefix.slice(level))}: ` : '';
    const count = paths.length > 1 ? `${this.#paint.strong(`${paths.length} ×`)} ` : '';
    const branch = prefixed(place + count, this.of(sample.error, depth + 1));
    const examples = paths
      .filter((path) => path.length > prefix.length)
      .slice(0, this.#limits.paths)
      .map((path) => this.#path(path.slice(prefix.length)));
    const more = paths.length > examples.length ? ` and ${paths.length - examples.length} more` : '';
    const remarks = [varies && 'and similar', attemptsNote(sample)].filter(Boolean);
    const earlier = earlierOf(sample).map((each) =>
      prefixed(`${this.#paint.faint('earlier:')} `, this.of(each, depth + 1)),
    );
    return {
      children: [...(branch.children ?? []), ...earlier],
      text: branch.text + (remarks.length > 0 ? this.#paint.faint(` (${remarks.join(', ')})`) : ''),
      notes: [...(examples.length > 0 ? [`in ${examples.join(', ')}${more}`] : []), ...(branch.notes ?? [])],
    };
  }

  #path(path: Entry['path']): string {
    return this.#paint.path(oneLine(pathText(path, this.#redactor), this.#limits.label));
  }

  #remark(text: string): Branch {
    return { text: this.#paint.faint(`… ${text}`) };
  }
}

function prefixed(prefix: string, branch: Branch): Branch {
  return { ...branch, text: prefix + branch.text };
}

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
  const shown = (text: string): string => oneLine(redactor.excerpt(text, BRIEF.label), BRIEF.label);
  const code = shownCodeOf(error);
  if (isResponse(originalOf(error)) && nameOf(error) === 'NonError') return 'Response';
  return shown(nameOf(error)) + (code === undefined ? '' : ` [${shown(String(code))}]`);
}

/** What there was no room for, by class, so that a rare kind is at least named. */
function tally(kinds: readonly Kind[], redactor: Redactor): string {
  const count = (some: readonly Kind[]): number => some.reduce((sum, kind) => sum + kind.paths.length, 0);
  const classes = groupBy(kinds, (kind) => classOf(kind.sample.error, redactor));
  const counts = Array.from(classes, ([name, group]) => `${count(group)} × ${name}`);
  return oneLine(`${count(kinds)} more: ${counts.join(', ')}`, BRIEF.text);
}

function commonPrefix(paths: readonly Entry['path'][]): Entry['path'] {
  const first = paths[0] ?? [];
  const end = first.findIndex((label, level) => paths.some((path) => path[level] !== label));
  return end < 0 ? first : first.slice(0, end);
}
