import type { FailedCall, ParkingOrder } from '../lanes/pace.js';

/**
 * How a pace slows a lane down and speeds it up again: `BriskRules`, or with `patience`, `PatientRules`. `call` numbers
 * a lane's calls in the order of their starts, from its first refusal on. Those that began before have the number 0.
 */
export interface Rules {
  readonly limit: number;
  readonly order: ParkingOrder;
  started(call: number): void;
  succeeded(call: number): void;
  refused(call: number, refusal: FailedCall): void;
  /** Called when a task has failed for the last time, in any way that `retry` accepts. */
  taskLost?(): void;
  /** Undoes all slowing down, and stops the timers. */
  reset(): void;
}
