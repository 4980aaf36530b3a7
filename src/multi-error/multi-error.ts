import { BRAND, type Entry, isMultiError, type MultiErrorContent } from '../errors/entry.js';
import { drawTree } from '../format/draw.js';
import { messageFor } from '../format/message.js';
import { withCallersFrames } from '../format/stack.js';
import { coded } from '../support/options/checks.js';
import { describeValue } from '../support/options/describe-value.js';
import { REDACTOR } from '../support/redaction/redactor.js';
import { groupBy } from '../support/group-by.js';
import { defineHidden, defineVisible, read } from '../support/untrusted.js';
import { Encoder } from '../wire/encoder.js';
import { type ErrorData, type SerializedError, VERSION } from '../wire/version-1.js';
import { annotatable, annotationsOf } from './annotations.js';

/** What every installed copy expects to find under `BRAND`. */
const IS_MULTI_ERROR = true;

/**
 * The errors of concurrent work, each with the place where it was reported. It stands for at least one error, but
 * `errors` is empty if all were `dropped`, as under `maxErrors: 0`. It never holds another MultiError.
 * `instanceof` is true for the errors of another installed copy too.
 *
 * One that the library returns is frozen, yet safe to log and throw: a new property written onto it is kept beside
 * it and reads back. One that the library throws is thawed, because frameworks rewrite what they catch.
 */
export class MultiError extends AggregateError {
  static {
    Object.setPrototypeOf(MultiError.prototype, annotatable(AggregateError.prototype));
    defineHidden(MultiError.prototype, 'name', 'MultiError');
    // Behind a Proxy, Node 20 takes it for a plain object, and `deepStrictEqual` finds any two equal.
    defineHidden(MultiError.prototype, Symbol.toStringTag, 'Error');
    defineHidden(MultiError.prototype, BRAND, IS_MULTI_ERROR);
    defineHidden(MultiError.prototype, Symbol.for('nodejs.util.inspect.custom'), inspectAsTree);
  }

  /** The very objects that were reported: never copied, changed or frozen. */
  declare readonly errors: Error[];
  /** The same errors in the same order, with their paths. Frozen in both forms, and all that the library reads. */
  declare readonly entries: readonly Entry[];
  /**
   * The failure that cancelled the run, or else the first to arrive, also through nested runs. In one that was combined,
   * split or deserialized, it is `errors[0]`. A thrown value that is not an error is inside a `NonError`, as `value`.
   */
  declare readonly first: Error | undefined;
  /** The label of the builder or group that made it. A thawed one takes a new label, and keeps it as text. */
  declare readonly label: string | undefined;
  /** How many errors came after `maxErrors` was reached, and were only counted. */
  declare readonly dropped: number;

  /** Not for calling: use a `Builder`, or `combineErrors`. */
  constructor(_useCombineErrors: never) {
    super([]);
    throw coded('MERROR_INVALID_ARGUMENT', new TypeError('Make a MultiError with combineErrors() or a Builder'));
  }

  /** Makes `instanceof` true for the errors of another installed copy too. */
  static override [Symbol.hasInstance](value: unknown): value is MultiError {
    return isMultiError(value);
  }

  /** The errors by the first label of their path. Those with no path are under `undefined`. */
  byLabel(): Map<string | number | undefined, Error[]> {
    const groups = groupBy(this.entries, ({ path }) => path[0]);
    return new Map(Array.from(groups, ([label, entries]) => [label, entries.map(({ error }) => error)]));
  }

  /** A writable copy with a plain `errors` array, and the same entries, message, stack and added properties. */
  thaw(): MultiError {
    const copy = fillThawed(blankMultiError(), this);
    for (const [key, { enumerable = false }] of Object.entries(Object.getOwnPropertyDescriptors(this))) {
      const define = enumerable ? defineVisible : defineHidden;
      if (!Object.hasOwn(copy, key)) define(copy, key, read(this, key));
    }
    for (const [key, value] of annotationsOf(this)) defineVisible(copy, key, value);
    return copy;
  }

  /**
   * `serializeError(this, { details: false })`: without stacks, `meta` and the errors' properties other than `code`.
   */
  toJSON(): SerializedError {
    const [root] = new Encoder({ redactor: REDACTOR, maxMembers: Infinity, maxText: Infinity }).encode([this]);
    return { merror: VERSION, ...(root as ErrorData) };
  }
}

function inspectAsTree(this: MultiError, _depth: number, options?: { colors?: boolean }): string {
  return drawTree(this, { stacks: true, color: options?.colors === true });
}

/** A frozen MultiError with the caller's stack. It takes over `content.entries`. */
export function createMultiError(content: MultiErrorContent, message: string = messageFor(content)): MultiError {
  const { error: blank, frames } = withCallersFrames(blankMultiError);
  const stack = [`MultiError: ${message}`, ...frames].join('\n    ');
  return completeMultiError(blank, content, message, stack);
}

/** A MultiError with no content yet, for when its members must point to it. Finish it with `completeMultiError`. */
export function blankMultiError(): MultiError {
  return Object.setPrototypeOf(new AggregateError([]), MultiError.prototype) as MultiError;
}

/** Fills a blank MultiError and freezes it. */
export function completeMultiError(
  blank: MultiError,
  content: MultiErrorContent,
  message: string,
  stack: unknown,
): MultiError {
  fill(blank, content, message, stack);
  Object.defineProperty(blank, 'label', { value: content.label });
  Object.freeze(blank.errors);
  return Object.freeze(blank);
}

/** A thawed copy that calls `onLook` when anybody first reads or writes one of its properties. */
export function watchedCopy(error: MultiError, onLook: () => void): MultiError {
  const copy = blankMultiError();
  const keys = ['name', 'message', 'stack', 'errors', 'entries', 'first', 'label', 'dropped', BRAND];
  const reveal = (): MultiError => {
    for (const key of keys) Reflect.deleteProperty(copy, key);
    onLook();
    return fillThawed(copy, error);
  };
  // First, since Bun makes the stack even to delete it, and that can read the other properties.
  delete copy.stack;
  for (const key of keys) {
    Object.defineProperty(copy, key, {
      configurable: true,
      get: () => read(reveal(), key),
      set(value: unknown) {
        Reflect.set(reveal(), key, value);
      },
    });
  }
  return copy;
}

/** Fills a blank MultiError as a writable copy of `source`. */
function fillThawed(blank: MultiError, source: MultiError): MultiError {
  fill(blank, source, source.message, source.stack);
  let { label } = source;
  // All that reads a label, in other installed copies too, relies on its being text.
  return Object.defineProperty(blank, 'label', {
    get: () => label,
    set(value: unknown) {
      label = toLabel(value);
    },
  });
}

function toLabel(value: unknown): string | undefined {
  if (value === undefined || value === null) return undefined;
  return typeof value === 'string' ? value : describeValue(value);
}

/**
 * Defines all but the label, as own, hidden data properties, because:
 * - Node's crash printer needs an own `errors`, and pino prints a visible one twice.
 * - structuredClone skips a `message` getter.
 * - From Node 22, the native `stack` accessor outlives a freeze.
 */
function fill(
  blank: MultiError,
  { entries, first, dropped }: MultiErrorContent,
  message: string,
  stack: unknown,
): void {
  const errors = entries.map((entry) => entry.error);
  delete blank.stack;
  defineHidden(blank, 'stack', stack);
  defineHidden(blank, 'message', message);
  defineHidden(blank, 'errors', errors);
  defineHidden(blank, 'first', first ?? errors[0]);
  // These two are read-only in both forms.
  Object.defineProperty(blank, 'entries', { value: Object.freeze(entries) });
  Object.defineProperty(blank, 'dropped', { value: dropped });
}
