import { hasShapeOf, isCutShort, lookUp, saysAborted } from './clients.js';
import { causeOf } from './links.js';
import { judgeWholly } from './matcher.js';
import { isError, nameOf, originalOf, toError } from './normalize.js';
import { waitsAskedBy } from './retry-after.js';

const TRANSIENT_STATUSES: readonly unknown[] = [408, 429, 500, 502, 503, 504];

/**
 * Whether a failure may well pass by itself, and so is worth another attempt. It takes any value and never throws.
 *
 * It is true if the error or a cause has the status 408, 429, 500, 502, 503 or 504 or a `Retry-After`, or is an AWS
 * throttling error, a timeout, or a passing fault of the network. An aggregate is transient if all its members are.
 * It is false for other statuses, an abort, a host name that does not exist, a bad certificate, a programmer's error
 * and OpenAI's `insufficient_quota`. It cannot know whether your call is safe to repeat.
 *
 * @example
 * await map(urls, fetchJson, { retry: { attempts: 4, when: isTransient } });
 */
export function isTransient(error: unknown): boolean {
  return judgeWholly(toError(error), (each, isAggregate) => (isAggregate ? undefined : verdictOn(each)));
}

/** `undefined` leaves the verdict to the error's cause. */
function verdictOn(error: Error): boolean | undefined {
  if (hasShapeOf(error, 'lasting')) return false;
  // Somebody wanted an aborted call to stop, whatever made them want it, unless that was `AbortSignal.timeout`.
  if (saysAborted(error) && !isCutShort(error)) return isAbortByTimeout(error);
  const hasStatus = lookUp(originalOf(error), 'status').some((status) => TRANSIENT_STATUSES.includes(status));
  const hasShape = hasShapeOf(error, 'transient') || hasShapeOf(error, 'throttled');
  return hasStatus || hasShape || waitsAskedBy(error).length > 0 || undefined;
}

function isAbortByTimeout(abort: Error): boolean {
  const reasons = [causeOf(abort), ...lookUp(abort, 'abortReason')];
  return reasons.some((reason) => isError(reason) && nameOf(reason) === 'TimeoutError');
}
