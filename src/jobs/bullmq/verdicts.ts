// BullMQ looks only at the top of what a processor throws. These find what it would have acted on, one level down.
import { unpack, without } from '../../errors/batch.js';
import { isMultiError } from '../../errors/entry.js';
import { classesOf, originalOf } from '../../errors/normalize.js';
import { join } from '../../multi-error/combine.js';
import type { MultiError } from '../../multi-error/multi-error.js';
import type { Redactor } from '../../support/redaction/redactor.js';
import { defineHidden, read } from '../../support/untrusted.js';

const POSTPONEMENTS = ['DelayedError', 'WaitingError', 'WaitingChildrenError'];
const UNRECOVERABLE = 'UnrecoverableError';
const RATE_LIMITED = 'bullmq:rateLimitExceeded';

/** If a throw puts the job off and does not fail it: what to throw to BullMQ, and the failures beside that. */
export function postponementIn(error: Error): { thrown: unknown; others: MultiError | undefined } | undefined {
  const batch = unpack(error);
  const errors = batch.entries.map((entry) => entry.error);
  // A job that has moved itself cannot be put back as well.
  const found = errors.find(hasMoved) ?? errors.find(isRateLimit);
  if (!found) return undefined;
  const others = without(batch, (each) => hasMoved(each) || isRateLimit(each));
  return { thrown: asThrown(found), others: join([others], undefined) };
}

/**
 * What to throw to BullMQ for a failure. It stores the message and the stack, and producers match a report by that
 * message, so the two have to be redacted as the report's are.
 */
export function failureFor(error: Error, redactor: Redactor): unknown {
  let failure = asThrown(error);
  if (isMultiError(error) && isUnrecoverable(error)) {
    failure = (error as MultiError).thaw();
    defineHidden(failure as object, 'name', UNRECOVERABLE);
  }
  const texts = ['name', 'message', 'stack'].map((key) => [key, read(failure, key)] as const);
  if (texts.every(([, text]) => typeof text !== 'string' || redactor.text(text) === text)) return failure;
  // It inherits all else from the error, which stays as it is.
  const standIn = Object.create(failure as object) as object;
  for (const [key, text] of texts) defineHidden(standIn, key, typeof text === 'string' ? redactor.text(text) : text);
  return standIn;
}

/** Whether a failure asks for no more attempts. */
export function isUnrecoverable(error: Error): boolean {
  return unpack(error).entries.some((entry) => isOfKind(entry.error, UNRECOVERABLE));
}

/** BullMQ takes any object with a message. It would lose the text of a string, and stall on `null`. */
function asThrown(error: Error): unknown {
  const original = originalOf(error);
  return typeof read(original, 'message') === 'string' ? original : error;
}

function hasMoved(error: Error): boolean {
  return POSTPONEMENTS.some((kind) => isOfKind(error, kind));
}

function isRateLimit(error: Error): boolean {
  return read(asThrown(error), 'message') === RATE_LIMITED;
}

function isOfKind(error: Error, kind: string): boolean {
  return read(asThrown(error), 'name') === kind || classesOf(error).includes(kind);
}
