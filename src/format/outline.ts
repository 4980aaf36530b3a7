import { pathText } from '../errors/describe.js';
import { earlierOf } from '../errors/earlier.js';
import { type Entry, isMultiError } from '../errors/entry.js';
import { statusNote } from '../errors/http-status.js';
import { causeChain, causeOf, contentOf, rawMembersOf } from '../errors/links.js';
import { messageOf } from '../errors/normalize.js';
import type { Redactor } from '../support/redaction/redactor.js';
import { oneLine, oneLineWithEnd, plural } from '../support/text.js';
import { type Branch, type BranchMaker, type Layout, MAX_DEPTH, prefixed } from './branch.js';
import type { Palette } from './color.js';
import { headingOf } from './message.js';
import { framesOf } from './stack.js';
import { attemptsNote, classOf } from './wording.js';

/** How a tree looks. */
export interface Style {
  readonly paint: Palette;
  readonly redactor: Redactor;
  readonly stacks: boolean;
  readonly maxEntries: number;
  readonly layout: Layout;
}

const MAX_CAUSES = 6;
const LINES_PER_ENTRY = 10;
const BRIEF = { text: 500, path: 120, frames: 10 };
const WHOLE = { text: Infinity, path: Infinity, frames: Infinity };

/** Decides what the tree of one error shows. Whatever the error holds, the outline is bounded. */
export class Outline implements BranchMaker {
  readonly paint: Palette;
  readonly redactor: Redactor;
  readonly maxEntries: number;
  readonly #stacks: boolean;
  readonly #layout: Layout;
  readonly #limits: typeof BRIEF;
  readonly #drawn = new Set<Error>();
  /** The lists of members that were drawn, or their MultiErrors. */
  readonly #opened = new Set<unknown>();
  #linesLeft: number;

  constructor({ paint, redactor, stacks, maxEntries, layout }: Style) {
    this.paint = paint;
    this.redactor = redactor;
    this.maxEntries = maxEntries;
    this.#stacks = stacks;
    this.#layout = layout;
    this.#limits = maxEntries === Infinity ? WHOLE : BRIEF;
    this.#linesLeft = (maxEntries + 1) * LINES_PER_ENTRY;
  }

  /** An error, with its members and its causes below it. */
  of(error: Error, depth = 0): Branch {
    const chain = causeChain(error);
    const skipped = chain.length - 1 - MAX_CAUSES;
    const shown = skipped > 0 ? [...chain.slice(1, MAX_CAUSES), ...chain.slice(-1)] : chain.slice(1);
    const own = this.#withoutCauses(error, depth);
    const causedBy = `${this.paint.faint('caused by')} `;
    const causes = shown.map((cause) => prefixed(causedBy, this.#withoutCauses(cause, depth + 1)));
    if (skipped > 0) causes.splice(-1, 0, this.omission(plural(skipped, 'more cause')));
    if (causeOf(chain.at(-1) ?? error)) causes.push(this.omission('the causes repeat from here'));
    return { ...own, children: [...(own.children ?? []), ...causes] };
  }

  entry(entry: Entry, depth: number, remark?: string): Branch {
    const { text, notes = [], children = [] } = this.of(entry.error, depth + 1);
    const remarks = [remark, attemptsNote(entry)].filter(Boolean);
    const suffix = remarks.length > 0 ? this.paint.faint(` (${remarks.join(', ')})`) : '';
    const earlier = earlierOf(entry).map((each) =>
      prefixed(`${this.paint.faint('earlier:')} `, this.of(each, depth + 1)),
    );
    return { text: text + suffix, notes, children: [...children, ...earlier] };
  }

  path(path: Entry['path']): string {
    return this.paint.path(oneLine(pathText(path, this.redactor), this.#limits.path));
  }

  omission(text: string): Branch {
    return { text: this.paint.faint(`… ${text}`) };
  }

  #withoutCauses(error: Error, depth: number): Branch {
    const { paint, redactor } = this;
    this.#linesLeft--;
    // Many errors can share one cause, which is drawn whole once.
    const limits = this.#drawn.has(error) ? BRIEF : this.#limits;
    this.#drawn.add(error);
    const message = isMultiError(error)
      ? headingOf(error, redactor)
      : oneLineWithEnd(redactor.excerpt(messageOf(error), limits.text), limits.text);
    const frames = this.#stacks ? framesOf(error).slice(0, limits.frames) : [];
    return {
      text: paint.name(classOf(error, redactor)) + (message === '' ? '' : `: ${message}`) + statusNote(error),
      notes: frames.map((frame) => paint.faint(oneLine(redactor.text(frame), limits.text))),
      children: this.#members(error, depth),
    };
  }

  #members(error: Error, depth: number): Branch[] {
    const list = isMultiError(error) ? error : rawMembersOf(error);
    if (this.#opened.has(list)) return [this.omission('its members are shown above')];
    const content = contentOf(error);
    if (!content) return [];
    if (depth >= MAX_DEPTH || this.#linesLeft <= 0) {
      return [this.omission(`${headingOf(content, this.redactor)}, not shown`)];
    }
    this.#opened.add(list);
    const branches = this.#layout(content.entries, depth, this);
    if (content.dropped > 0) branches.push(this.omission(`${content.dropped} more, dropped past maxErrors`));
    return branches;
  }
}
