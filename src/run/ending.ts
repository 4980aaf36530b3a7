import type { Batch } from '../errors/batch.js';
import type { Abort } from '../errors/reasons.js';
import type { MultiError } from '../multi-error/multi-error.js';

/** How a run ended. What its caller gets derives from this alone. */
export interface Ending {
  readonly error: MultiError | undefined;
  /** Those of its errors that `onError` has not taken. */
  readonly unheard: Batch;
  readonly cancellation: Abort | undefined;
  /** Whether its errors only say that the caller aborted it. */
  readonly isOnlyAborted: boolean;
}
