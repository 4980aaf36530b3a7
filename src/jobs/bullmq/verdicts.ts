// BullMQ looks only at the top of what a processor throws. These find what it would have acted on, one level down.
import { unpack, without } from '../../errors/batch.js';
import { isMultiError } from '../../errors/entry.js';
import { classesOf, originalOf } from '../../errors/normalize.js';
import { join } from '../../multi-error/combine.js';
import type { MultiError } from '../../multi-error/multi-error.js';
import type { Redactor } from '../../support/redaction/redactor.js';
import { defineHidden, isObject, passes, read } from '../../support/untrusted.js';
import { standInFor } from './stand-in.js';

/** A job throws these once it has moved itself to another state. */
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
 * What to throw to BullMQ for a failure. It stores the message and the stack, and producers match a job report by that
 * message, so the two have to be redacted as the job report's are.
 */
export function failureFor(error: Error, redactor: Redactor): object {
  const failure =
    isMultiError(error) && isUnrecoverable(error) ? asUnrecoverable(error as MultiError) : asThrown(error);
  const texts = textsOf(failure);
  const shown = Object.fromEntries(
    Object.entries(texts).map(([key, text]) => [key, typeof text === 'string' ? redactor.text(text) : text]),
  );
  const hasCredential = Object.keys(texts).some((key) => shown[key] !== texts[key]);
  return hasCredential ? standInFor(failure, shown) : failure;
}

/** A failure as it must leave a sandbox. BullMQ sends only its own properties, which a DOMException's message is not. */
export function withOwnMessage(failure: object): object {
  return passes(() => Object.hasOwn(failure, 'message')) ? failure : standInFor(failure, textsOf(failure));
}

function textsOf(failure: object): Record<string, unknown> {
  return { name: read(failure, 'name'), message: read(failure, 'message'), stack: read(failure, 'stack') };
}

function asUnrecoverable(error: MultiError): MultiError {
  const copy = error.thaw();
  defineHidden(copy, 'name', UNRECOVERABLE);
  return copy;
}

/** Whether a failure asks for no more attempts. */
export function isUnrecoverable(error: Error): boolean {
  return unpack(error).entries.some((entry) => isOfKind(entry.error, UNRECOVERABLE));
}

/** BullMQ takes any object with a message. It would lose the text of a string, and stall on `null`. */
function asThrown(error: Error): object {
  const original = originalOf(error);
  return isObject(original) && typeof read(original, 'message') === 'string' ? original : error;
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
