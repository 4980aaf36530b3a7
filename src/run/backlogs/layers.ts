import { KeyedLanes } from '../lanes/keyed-lanes.js';
import { OneLane } from '../lanes/one-lane.js';
import { Parking } from '../lanes/parking.js';
import type { GroupOptions } from '../options.js';
import { Retries } from '../retry/retries.js';
import { RetryPolicy } from '../retry/retry-policy.js';
import type { RunCore } from '../run-core.js';
import type { Backlog } from './backlog.js';
import { Progress } from './progress.js';

/**
 * A run's backlog inside the layers that its options ask for. An outer layer's tasks go first: a retry that is due, then
 * a task that was parked, and then a new one. Retries wrap the lanes, so that a task keeps its key's slot through a
 * back-off, and its key sees only the errors of its last attempt.
 */
export function withLayers(base: Backlog, run: RunCore, options: GroupOptions, keepsStats: boolean): Backlog {
  const { onProgress, perKey, retry } = options;
  const counted = keepsStats || onProgress !== undefined ? new Progress(base, run, onProgress) : base;
  if (perKey === undefined && retry === undefined) return counted;

  const policy = retry === undefined ? undefined : new RetryPolicy(retry, run.errors);
  const makePace = policy?.makePace;
  const lanes =
    perKey === undefined ? new OneLane(counted, run, makePace) : new KeyedLanes(counted, run, makePace, perKey);
  const parking = new Parking(lanes);
  return policy ? new Retries(parking, run, policy) : parking;
}
