import { after } from '../../support/time.js';

/** The wait before a retry. */
export interface Wait {
  readonly ms: number;
  /** What `onRetry` has returned, if that is a promise. The retry waits for it too, for at most `maxDelay`. */
  readonly preparation: Promise<unknown> | undefined;
  readonly maxDelay: number;
}

/**
 * Calls `onOver` when the wait is over, or `onRejection` as soon as its preparation rejects in time. Returns what
 * cancels the wait.
 */
export function backOff({ ms, preparation, maxDelay }: Wait, onOver: () => void, onRejection: () => void): () => void {
  const awaited = new Set<'delay' | 'preparation'>(preparation ? ['delay', 'preparation'] : ['delay']);
  function finish(part: 'delay' | 'preparation'): void {
    if (awaited.delete(part) && awaited.size === 0) onOver();
  }

  const stopDelay = after(ms, () => finish('delay'));
  const stopMaxDelay = preparation && after(maxDelay, () => finish('preparation'));
  preparation?.then(
    () => finish('preparation'),
    () => {
      if (awaited.has('preparation')) onRejection();
    },
  );
  return () => {
    awaited.clear();
    stopDelay?.();
    stopMaxDelay?.();
  };
}
