// All that the lanes and the retries know of a pace. Its rules are in `run/pace`.

/** A failure of a kind that `retry` accepts. */
export interface FailedCall {
  /** Whether it says that the server is being called too fast. */
  readonly isRefusal: boolean;
  /** The wait in ms that its `Retry-After` asks for, if it has one. */
  readonly retryAfter: number | undefined;
  /** The task's own wait before its next attempt. If it has none, the wait before this one. */
  readonly delay: number;
  /** Whether the task has failed for good. */
  readonly isLast: boolean;
}

/** Which of a lane's parked tasks is called first. */
export type ParkingOrder = 'oldest retry first' | 'newest retry first' | 'new task first';

/**
 * How fast a lane may call a server that has refused it. A lane makes one at its first refusal, and from then on tells
 * it of every call. `task` is the same object for all the attempts of one task.
 */
export interface Pace {
  /** How many calls may run at once. `Infinity` where only the user's limit holds. */
  readonly limit: number;
  readonly order: ParkingOrder;
  callStarted(task: object): void;
  callSucceeded(task: object): void;
  /** It also comes for a call that never started, if the user's `throttle` has thrown. */
  callFailed(task: object, failure: FailedCall): void;
  /** Stops its timers, when its lane is done with it. */
  stop(): void;
}

/** A lane, as its pace sees it. */
export interface PacedLane {
  /** The user's limit on the lane's calls. */
  readonly usersLimit: number;
  /** How many calls are running. The one that the pace is being told of is among them. */
  readonly running: number;
  /** Lets no call start for `ms`. Pauses that overlap end with the last. */
  pause(ms: number): void;
  /** Calls `callback` in `ms`, and then starts the calls that have room. Returns what cancels it. */
  setTimer(ms: number, callback: () => void): () => void;
}

/** Makes the pace of a lane. */
export type PaceMaker = (lane: PacedLane) => Pace;
