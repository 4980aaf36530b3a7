import type { RunCore } from '../node.js';
import type { GroupOptions } from '../options.js';
import { Retries } from '../retry/retries.js';
import type { Backlog } from './backlog.js';
import { KeyLimits } from './key-limits.js';
import { Progress } from './progress.js';

/**
 * A run's backlog inside the layers that its options ask for. Retries wrap keys, so that a task keeps its key's place
 * through a back-off, and a key sees only its last try.
 */
export function withLayers(base: Backlog, run: RunCore, options: GroupOptions, keepsStats: boolean): Backlog {
  const { onProgress, perKey, retry } = options;
  let backlog = base;
  if (keepsStats || onProgress !== undefined) backlog = new Progress(backlog, run, onProgress);
  if (perKey !== undefined) backlog = new KeyLimits(backlog, run, perKey);
  if (retry !== undefined) backlog = new Retries(backlog, run, retry, perKey !== undefined);
  return backlog;
}
