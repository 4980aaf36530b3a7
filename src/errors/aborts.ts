// Its index loads a dozen files, which takes as long as all of this library.
import { isAbortError } from 'abort-controller-x/lib/AbortError.js';
import { orElse, read } from '../support/untrusted.js';
import { classesOf, codeOf, messageOf } from './normalize.js';

/** Whether an error is how the platform, or a common client, says that a call was aborted. */
export function saysAborted(error: Error): boolean {
  if (orElse(() => isAbortError(error), false)) return true;
  const [code, message] = [codeOf(error), messageOf(error)];
  return (
    // axios
    code === 'ERR_CANCELED' ||
    isCutShort(error) ||
    // node-redis, whose errors are all named Error
    classesOf(error).includes('AbortError') ||
    // @grpc/grpc-js
    (code === 1 && message.startsWith('1 CANCELLED')) ||
    // openai, whose errors are all named Error. The message is for when a minifier has renamed the class.
    read(read(error, 'constructor'), 'name') === 'APIUserAbortError' ||
    message === 'Request was aborted.'
  );
}

/** Whether a response ended in the middle of its body. Node says so alike for an abort and for the server's doing. */
export function isCutShort(error: Error): boolean {
  return codeOf(error) === 'ECONNRESET' && messageOf(error) === 'aborted';
}
