import type { Batch } from '../errors/batch.js';

/** What began the way to the exit. With neither, the event loop ran dry. */
export interface Trigger {
  readonly signal?: string | undefined;
  /** An uncaught error. */
  readonly cause?: Error | undefined;
}

/** Whether nothing asked for the exit. */
export function ranDry({ signal, cause }: Trigger): boolean {
  return !signal && !cause;
}

/** The events of the process that a participant takes: `always`, or `alone`, only if the program has no listener for it. */
export type Claims = ReadonlyMap<string, 'always' | 'alone'>;

/** The event of an uncaught error. Unhandled rejections come this way too, unless the program takes them. */
export const CRASH = 'uncaughtException';

/** Why a task is given up on when the event loop has run dry. */
export const STALLED = 'it waits for something that can never happen';

/** The signals that ask a program to stop. Many servers reload on SIGHUP. */
export const STOP_SIGNALS: Claims = new Map([
  ['SIGINT', 'always'],
  ['SIGTERM', 'always'],
  ['SIGHUP', 'alone'],
]);

interface AnyParticipant {
  readonly claims: Claims;
  /** Whether it has work that is not over. */
  readonly isBusy: boolean;
  /** Whether an error only echoes its stop. */
  isEcho(error: Error): boolean;
  /** Takes an uncaught error among its own. Returns whether it is going to print it. */
  takeCrash(crash: Batch): boolean;
  /** Gives up on what is running, so that the rest can go on. */
  abandon(why: string): void;
}

/** A `runMain` that has not returned. */
export interface MainParticipant extends AnyParticipant {
  readonly kind: 'main';
  /** Called with what any task has thrown, which may be a sign of Ctrl-C. */
  inspect(thrown: unknown): void;
  /** Cancels it, and leaves the process to end by itself. */
  interrupt(signal: string): void;
  /** Gives up on what is running, and resolves once the cleanups have had `ms` and the errors are printed. */
  quit(when: string, ms: number): Promise<void>;
  /** Cancels it unless the loop only ran dry, and gives its exit code once its errors are printed, within `timeout`. */
  stop(trigger: Trigger, timeout: number): Promise<number>;
}

/** A shutdown that listens. */
export interface ShutdownParticipant extends AnyParticipant {
  readonly kind: 'listen';
  readonly timeout: number;
  readonly isClosing: boolean;
  /** The names of the services that it has not stopped. */
  readonly unfinishedStops: string[];
  /** Whether a stream that it has stopped may still be being written out. */
  readonly hasLostTrack: boolean;
  /** Prints the errors that it has not printed or passed to `report` yet, and names what still runs. */
  printPendingErrors(when: string): void;
  /** Closes it, and gives its exit code once its errors are printed or passed to `report`. */
  stop(trigger: Trigger): Promise<number>;
}

/** A `runMain` or a `listen`, which the exit waits for. */
export type ExitParticipant = MainParticipant | ShutdownParticipant;
