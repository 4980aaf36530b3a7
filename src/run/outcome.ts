import type { Result } from './options.js';

/** How a task ended. The value that goes with it is its result, its error, or the echo that it threw. */
export type Outcome = 'succeeded' | 'failed' | 'cancelled' | 'skipped';

/** How a task came by errors: a `failure` is its throw or its timeout, and all else is a `report`. */
export type Origin = 'report' | 'failure';

/** An outcome and its value, as users see them. */
export function resultOf(outcome: Outcome, value: unknown): Result<unknown> {
  if (outcome === 'succeeded') return { status: 'fulfilled', value };
  return outcome === 'failed' ? { status: 'rejected', reason: value as Error } : { status: outcome };
}
