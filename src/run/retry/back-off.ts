import { after } from '../../support/time.js';

/**
 * Calls `onOver` after `ms`, but not before `work` has settled or has had `patience` ms. If that rejects in time, it
 * calls `onRejection` in its place. Returns what cancels the wait.
 */
export function backOff(
  ms: number,
  work: Promise<unknown> | undefined,
  patience: number,
  onOver: () => void,
  onRejection: () => void,
): () => void {
  const awaited = new Set(work ? ['delay', 'work'] : ['delay']);
  const pass = (part: string) => (): unknown => awaited.delete(part) && awaited.size === 0 && onOver();
  const clocks = [after(ms, pass('delay')), work && after(patience, pass('work'))];
  work?.then(pass('work'), () => awaited.has('work') && onRejection());
  return () => {
    awaited.clear();
    for (const stopClock of clocks) stopClock?.();
  };
}
