import { type Backlog, BacklogLayer } from '../backlogs/backlog.js';
import type { RunCore } from '../run-core.js';
import { NO_KEY, type Unit } from '../unit.js';
import { Lane, type LaneHost, type LaneLimits } from './lane.js';
import { LaneTimers } from './lane-timers.js';
import type { PaceMaker } from './pace.js';

/** While this many times the limit are backing off, the server is likely down, and no new task starts. */
export const BACK_OFFS_PER_SLOT = 8;

const NO_LIMITS: LaneLimits = { concurrency: Infinity, interval: 0, failFast: false };

/** A layer that gives each task a lane, and decides when a new task is ready. It is `OneLane` or `KeyedLanes`. */
export abstract class Lanes extends BacklogLayer implements LaneHost {
  readonly timers: LaneTimers;
  readonly makePace: PaceMaker | undefined;
  protected readonly run: RunCore;
  /** The lane of the tasks that have no key. It lasts as long as the run. */
  protected readonly keyless: Lane = new Lane(NO_KEY, NO_LIMITS, this);

  constructor(inner: Backlog, run: RunCore, makePace: PaceMaker | undefined) {
    super(inner);
    this.run = run;
    this.makePace = makePace;
    this.timers = new LaneTimers(() => run.pump());
  }

  get concurrency(): number {
    return this.run.concurrency;
  }

  /** The lane of a unit that this layer has given out. */
  laneOf(unit: Unit): Lane {
    return unit.lane ?? this.keyless;
  }

  override afterStarts(isAwaited: boolean): void {
    if (!this.timers.isEmpty) this.timers.setAwaited(isAwaited || this.size > 0 || this.inner.canPull === true);
    super.afterStarts(isAwaited);
  }

  override clear(): void {
    this.timers.clear();
    super.clear();
  }
}
