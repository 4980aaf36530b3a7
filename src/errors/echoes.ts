import { read } from '../support/untrusted.js';
import { isCutShort, quotes, saysAborted } from './clients.js';
import { causeChain } from './links.js';
import { judgeWholly, type Test } from './matcher.js';
import { isDOMException, isError, nameOf, originalOf } from './normalize.js';
import { type Abort, isOwnReason } from './reasons.js';

/** The key under which a reason can have a test for more errors that only echo it. */
export const ECHO_TEST: symbol = Symbol.for('merror.echo');

/** Whether an error, or all that is below it, only results from an abort. `also` is the `echo` option. */
export function isEcho(error: Error, abort: Abort, also?: Test): boolean {
  const reasonsTest = read(abort.reason, ECHO_TEST) as Test | undefined;
  return judgeWholly(error, (each, isAggregate, isCause) => {
    if (isReason(each, abort) || quotes(each, abort.reason)) return true;
    if (isAggregate) return undefined;
    if (also?.(each, isCause) || reasonsTest?.(each)) return true;
    if (isTimeout(each) && !originsOf(each).some((origin) => isOurs(origin, abort))) return false;
    return saysAborted(each) ? isAbortedBy(each, abort) : undefined;
  });
}

/** Whether a call that failed as aborted was aborted by `abort`, and not by something of its own. */
function isAbortedBy(error: Error, abort: Abort): boolean {
  if (isCutShort(error) && abort.wasHandedOut?.() === false) return false;
  const origins = originsOf(error);
  if (abort.fromOutsideTask) {
    // Only a client that never passes the reason on gets the benefit of the doubt.
    const hidesReason = origins.length === 1 && !isDOMException(error);
    return hidesReason || origins.some((origin) => isOurs(origin, abort));
  }
  // Work that goes on after the abort, such as a flush, can run into a timeout of its own.
  const nearest = origins.find((origin) => isOurs(origin, abort) || nameOf(origin) === 'TimeoutError');
  return !nearest || isOurs(nearest, abort);
}

function isReason(error: Error, { reason }: Abort): boolean {
  return error === reason || Object.is(originalOf(error), reason);
}

/** Whether an error is the abort's reason, or another that this library aborted with. */
function isOurs(error: Error, abort: Abort): boolean {
  return isReason(error, abort) || isOwnReason(error);
}

/** gaxios gives its own timeout an AbortError as the cause, so the signal's reason counts too. */
function isTimeout(error: Error): boolean {
  return nameOf(error) === 'TimeoutError' || read(signalReasonOf(error), 'name') === 'TimeoutError';
}

/** The errors that may show why a call was aborted. */
function originsOf(error: Error): Error[] {
  const reason = signalReasonOf(error);
  return isError(reason) ? [...causeChain(error), reason] : causeChain(error);
}

/** axios and gaxios keep the request's signal. */
function signalReasonOf(error: Error): unknown {
  return read(read(read(error, 'config'), 'signal'), 'reason');
}
