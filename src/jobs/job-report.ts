import type { ErrorData, ErrorReference } from '../wire/version-1.js';

/**
 * How a job ended, and what it reported on the way. All of it is plain JSON but `value`, which is the job's own.
 * `receiveJob` of this and every later release reads it.
 */
export type JobReport<R> =
  | { merror: 1; status: 'fulfilled'; value: R; reported?: ErrorData | ErrorReference }
  | { merror: 1; status: 'rejected'; error: ErrorData; reported?: ErrorData | ErrorReference };
