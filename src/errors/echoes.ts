import { read } from '../support/untrusted.js';
import { isCutShort, quotes, saysAborted } from './clients.js';
import { causeChain } from './links.js';
import { judgeWholly, type Test } from './matcher.js';
import { isDOMException, isError, nameOf, originalOf } from './normalize.js';
import { type Abort, isOwnReason } from './reasons.js';

/** The key under which a reason can have a test for more errors that only echo it. */
export const ECHO_TEST: symbol = Symbol.for('merror.echo');

/** Whether an error, or all that is below it, only says that an abort was heard. `also` is the `echo` option. */
export function isEcho(error: Error, { reason, fromOutsideTask, wasHandedOut }: Abort, also?: Test): boolean {
  const isReason = (each: Error): boolean => each === reason || Object.is(originalOf(each), reason);
  const isOurs = (link: Error): boolean => isReason(link) || isOwnReason(link);
  const ownTest = read(reason, ECHO_TEST) as Test | undefined;
  return judgeWholly(error, (each, isAggregate, isCause) => {
    if (isReason(each) || quotes(each, reason)) return true;
    if (isAggregate) return undefined;
    if (also?.(each, isCause) || ownTest?.(each)) return true;
    // gaxios gives its own timeout an AbortError as the cause.
    const isTimeout = nameOf(each) === 'TimeoutError' || read(signalReasonOf(each), 'name') === 'TimeoutError';
    if (isTimeout && !originsOf(each).some(isOurs)) return false;
    if (!saysAborted(each)) return undefined;
    if (isCutShort(each) && wasHandedOut?.() === false) return false;
    const origins = originsOf(each);
    // Only a client that never passes the reason on gets the benefit of the doubt.
    if (fromOutsideTask) return origins.some(isOurs) || (origins.length === 1 && !isDOMException(each));
    // Work that goes on after the abort, such as a flush, can run into a timeout of its own.
    const origin = origins.find((link) => isOurs(link) || nameOf(link) === 'TimeoutError');
    return !origin || isOurs(origin);
  });
}

/** What may tell why a call was aborted. */
function originsOf(error: Error): Error[] {
  const reason = signalReasonOf(error);
  return isError(reason) ? [...causeChain(error), reason] : causeChain(error);
}

/** axios and gaxios keep the request's signal. */
function signalReasonOf(error: Error): unknown {
  return read(read(read(error, 'config'), 'signal'), 'reason');
}
