import type { BuilderOptions } from '../collect/options.js';
import type { MultiError } from '../multi-error/multi-error.js';

/** How long a shutdown may take. */
export interface ShutdownOptions extends BuilderOptions {
  /** Milliseconds for the whole shutdown. Default: 10,000. */
  timeout?: number | undefined;
  /** In the last `reserve` milliseconds, no service waits for its users any more. Default: a fifth of `timeout`. */
  reserve?: number | undefined;
}

/** How one service stops. */
export interface ServiceOptions {
  /** Services, added earlier, that must stay up until this one has stopped. */
  uses?: readonly string[] | undefined;
  /**
   * Milliseconds from the call of its `stop`. Let them end before the reserve starts, or what it uses may be stopped
   * beneath it, with a warning. Default: what is left of the shutdown's.
   */
  timeout?: number | undefined;
}

/** What `Shutdown.listen` listens to, and how it reports. */
export interface ListenOptions {
  /** Default: SIGINT and SIGTERM, and SIGHUP unless the program listens to that itself. */
  signals?: readonly `SIG${string}`[] | undefined;
  /** Whether an uncaught error closes too. Default: `true`. */
  crashes?: boolean | undefined;
  /**
   * Gets the error, if there is one, before the exit. If it throws or takes more than 3 seconds, the tree goes to
   * stderr after all. An uncaught error goes there in any case. Default: writes the tree to stderr.
   */
  report?: ((error: MultiError) => unknown) | undefined;
}
