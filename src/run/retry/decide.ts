import type { Place } from '../../errors/entry.js';

/** What is known when an attempt has failed in a way that `retry` accepts. */
export interface Situation {
  readonly hasAttemptLeft: boolean;
  /** The wait in ms that the failure's `Retry-After` asks for, or 0. */
  readonly retryAfter: number;
  readonly maxRetryAfter: number;
  readonly hasKeyFailed: boolean;
  /** Whether the run was cancelled, or has no more use for this task. */
  readonly isCancelled: boolean;
  /** Whether the attempt, having timed out, has returned with its work whole. */
  readonly hasLateValue: boolean;
}

/** Why a task that had attempts left was not tried again, as the entries of its failure say it. */
export type Note = Pick<Place, 'retryCancelled' | 'excessiveWait'>;

/** What becomes of the task. */
export type Decision =
  | { readonly action: 'retry' }
  | { readonly action: 'take the late value' }
  | { readonly action: 'give up'; readonly note?: Note };

/** The note of a failure that would have been retried, but for a cancel. */
export const RETRY_CANCELLED: Note = { retryCancelled: true };

/** Decides between another attempt and giving up. The first rule that applies wins. */
export function decide(situation: Situation): Decision {
  const { hasAttemptLeft, retryAfter, maxRetryAfter, hasKeyFailed, isCancelled, hasLateValue } = situation;
  if (!hasAttemptLeft) return { action: 'give up' };
  if (retryAfter > maxRetryAfter) {
    return { action: 'give up', note: { excessiveWait: Math.min(Math.ceil(retryAfter), Number.MAX_SAFE_INTEGER) } };
  }
  if (hasKeyFailed) return { action: 'give up' };
  if (isCancelled) return { action: 'give up', note: RETRY_CANCELLED };
  return { action: hasLateValue ? 'take the late value' : 'retry' };
}
