import type { Abort } from '../../errors/reasons.js';
import type { Attempt } from '../attempt.js';

/** What an attempt has to pass before it starts. A gate can stand in front of another. */
export interface Gate {
  /** How many slots are free. */
  readonly room: number;
  /** How many attempts it could begin to admit now. */
  readonly intake: number;
  /** Whether `admit` may be called. */
  isOpen(): boolean;
  /** Returns whether the attempt may start at once. If not, the gate's listener hears when. */
  admit(attempt: Attempt): boolean;
  /** Takes back what `admit` gave to an attempt. */
  release(attempt: Attempt, wasAbandoned: boolean): void;
  /** Says that room is wanted, and that the listener should hear of it. */
  request(): void;
  /** Says that no more is wanted for now. */
  rest(): void;
  /** Turns away what waits at the gate. */
  cancel?(abort: Abort): void;
}

/** What a gate tells its scheduler. */
export interface GateListener {
  /** There may be room now. */
  pump(): void;
  /** An attempt has passed. With `refusal`, it fails without being called. */
  admitted(attempt: Attempt, refusal?: { thrown: unknown }): void;
  /** An attempt will never start. */
  turnedAway(attempt: Attempt): void;
}
