import { Buffer } from 'node:buffer';
import { sizeOf, unpack } from '../errors/batch.js';
import { describeEntry, pathText } from '../errors/describe.js';
import { earlierOf } from '../errors/earlier.js';
import { untoldStatusOf } from '../errors/http-status.js';
import { causeChain, contentOf, membersOf } from '../errors/links.js';
import { messageOf, nameOf, toError } from '../errors/normalize.js';
import type { DataRedactor } from '../support/redaction/data-redactor.js';
import { type RedactOptions, redactorFor } from '../support/redaction/redact-option.js';
import { cut, oneLine } from '../support/text.js';
import { orElse, read } from '../support/untrusted.js';
import { DEFAULT_ENTRIES } from './draw.js';
import { commonest, fold, type Kind } from './fold.js';
import { attemptsNote, classOf, shownCodeOf } from './wording.js';
import { plainData } from './plain-data.js';
import { framesOf } from './stack.js';

/** What `summarizeError` shows. */
export interface SummaryOptions extends RedactOptions {
  /** How many kinds of error it shows. Above the default of 20, the bound on its size grows in proportion. */
  maxEntries?: number | undefined;
  /** Default: `true`. */
  stacks?: boolean | undefined;
}

/** One error, in short. `status` is an HTTP status that the message lacks. */
export type ErrorSample = { name: string; message: string; code?: string | number; status?: number; stack?: string };

/** Errors that are alike. All but `count` and `paths` is of the first of them. */
export type ErrorKind = ErrorSample & {
  count: number;
  /** The first few. */
  paths: string[];
  meta?: Record<string, unknown>;
  /** The root cause, or the members of an aggregate. */
  cause?: string;
  /** If they were retried: how many attempts each had. */
  attempts?: number;
  /** The attempts in words, and whether a cancel or a long `Retry-After` ended them. */
  note?: string;
  /** The different failures of its earlier attempts. */
  earlier?: string[];
};

/** An error's tree as plain JSON. */
export type ErrorSummary = ErrorSample & {
  label?: string;
  /** How many errors it stands for, dropped ones included: 1 for a plain error. */
  count: number;
  dropped: number;
  kinds: ErrorKind[];
};

/** How one pass over the error shows it. */
interface View {
  /** A share of the full lengths. */
  readonly scale: number;
  readonly stacks: boolean;
  readonly redactor: DataRedactor;
}

/** Leaves room in a line of 16 kB for the message, which loggers repeat. */
const MAX_BYTES = 11_500;
const MAX_PATHS = 3;
/** How long the texts of a summary may be, as shares of their full lengths. */
const LARGER_SCALES = [1, 0.5, 0.3, 0.2];
const SMALLEST_SCALE = 0.1;

/**
 * The tree of `formatError` as plain JSON, for a log line: like errors are folded into kinds, each with a count, a
 * few paths and one sample. An error that wraps an aggregate has the kinds of that. It takes any value and never
 * throws, credentials are redacted, and it is at most 16 kB by default.
 *
 * @example
 * const logger = pino({ serializers: { err: summarizeError } });
 */
export function summarizeError(error: unknown, options?: SummaryOptions): ErrorSummary {
  const given = read(options, 'maxEntries');
  const maxEntries = typeof given === 'number' && given >= 0 ? given : DEFAULT_ENTRIES;
  const maxBytes = MAX_BYTES * Math.max(1, maxEntries / DEFAULT_ENTRIES);
  const stacks = read(options, 'stacks') !== false;
  const redactor = redactorFor(read(options, 'redact'));

  const root = toError(error);
  const aggregate = causeChain(root).find((link) => membersOf(link, 1));
  const content = (aggregate && contentOf(aggregate)) ?? { ...unpack(root), label: undefined };
  const kinds = fold(content.entries, maxEntries);
  const summarize = (scale: number, kindsShown: number): ErrorSummary => ({
    ...sampleOf(root, 4096, { scale, stacks, redactor }),
    ...(content.label ? { label: cut(redactor.text(content.label), 200 * scale) } : {}),
    count: sizeOf(content),
    dropped: content.dropped,
    kinds: commonest(kinds, kindsShown).shown.map((kind) => kindOf(kind, { scale, stacks, redactor })),
  });

  for (const { scale, kindsShown } of shrinkingSizes(Math.min(kinds.length, maxEntries))) {
    const summary = summarize(scale, kindsShown);
    if (Buffer.byteLength(JSON.stringify(summary)) <= maxBytes) return summary;
  }
  return summarize(SMALLEST_SCALE, 0);
}

/** The sizes to choose from, largest first: the texts get shorter, and only then the kinds fewer. */
function* shrinkingSizes(kinds: number): Iterable<{ scale: number; kindsShown: number }> {
  for (const scale of LARGER_SCALES) yield { scale, kindsShown: kinds };
  for (let kindsShown = kinds; kindsShown > 0; kindsShown = Math.floor(kindsShown * 0.7)) {
    yield { scale: SMALLEST_SCALE, kindsShown };
  }
}

function kindOf({ sample, paths }: Kind, view: View): ErrorKind {
  const { scale, redactor } = view;
  const { error, meta, attempts } = sample;
  const note = attemptsNote(sample);
  const root = causeChain(error).at(-1) ?? error;
  const line = (each: Error): string =>
    `${classOf(each, redactor)}: ${describeEntry({ error: each, path: [] }, 500 * scale, redactor)}`;
  return {
    ...sampleOf(error, 500, view),
    count: paths.length,
    paths: paths
      .filter((path) => path.length > 0)
      .slice(0, MAX_PATHS)
      .map((path) => cut(pathText(path, redactor), 300 * scale)),
    ...(meta ? { meta: orElse(() => plainData(meta, 500 * scale, redactor) as Record<string, unknown>, {}) } : {}),
    ...(attempts === undefined ? {} : { attempts }),
    ...(note ? { note } : {}),
    ...(root !== error || membersOf(root, 1) ? { cause: line(root) } : {}),
    ...(sample.earlier ? { earlier: earlierOf(sample).map(line) } : {}),
  };
}

function sampleOf(error: Error, maxMessage: number, { scale, stacks, redactor }: View): ErrorSample {
  const sample: ErrorSample = {
    name: redactor.excerpt(nameOf(error), 100),
    message: redactor.excerpt(messageOf(error), maxMessage * scale),
  };
  const code = shownCodeOf(error);
  if (code !== undefined) sample.code = typeof code === 'number' ? code + 0 : redactor.excerpt(code, 100);
  const status = untoldStatusOf(error);
  if (status !== undefined) sample.status = status;
  if (!stacks) return sample;
  const frames = framesOf(error)
    .slice(0, 10 * scale)
    .map((frame) => cut(redactor.text(frame), 200));
  return { ...sample, stack: [`${sample.name}: ${oneLine(sample.message, 200 * scale)}`, ...frames].join('\n    ') };
}
