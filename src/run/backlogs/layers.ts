import { KeyedLanes } from '../lanes/keyed-lanes.js';
import { Lanes } from '../lanes/lanes.js';
import type { RunCore } from '../run-core.js';
import type { GroupOptions } from '../options.js';
import { Retries } from '../retry/retries.js';
import { RetryPolicy } from '../retry/retry-policy.js';
import type { Backlog } from './backlog.js';
import { Progress } from './progress.js';

/**
 * A run's backlog inside the layers that its options ask for. Retries wrap lanes, so that a task keeps its key's place
 * through a back-off, and a key sees only its last try.
 */
export function withLayers(base: Backlog, run: RunCore, options: GroupOptions, keepsStats: boolean): Backlog {
  const { onProgress, perKey, retry } = options;
  let backlog = base;
  if (keepsStats || onProgress !== undefined) backlog = new Progress(backlog, run, onProgress);
  if (perKey === undefined && retry === undefined) return backlog;
  const lanes = perKey === undefined ? new Lanes(backlog, run) : new KeyedLanes(backlog, run, perKey);
  return retry === undefined ? lanes : new Retries(lanes, new RetryPolicy(retry, run));
}
