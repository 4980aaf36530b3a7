// The few things that `listen` and `runMain` do to the process.
import { constants } from 'node:os';
import { wantsColor } from '../format/color.js';
import { formatError, type FormatOptions } from '../format/tree.js';
import { invalidArgument } from '../support/checks.js';
import { after, nextTurn } from '../support/time.js';

/** The signals that ask a program to stop. */
export const STOP_SIGNALS: readonly string[] = ['SIGINT', 'SIGTERM'];

const MAX_FLUSH_MS = 5000;

/** Calls `handler` for each of these signals, with whether one came before. Returns the undo. */
export function onSignals(signals: readonly string[], handler: (signal: string, again: boolean) => void): () => void {
  if (!Array.isArray(signals) || !signals.every(isCatchable)) {
    throw invalidArgument('signals', 'an array of the names of signals that can be caught', signals);
  }
  let received = 0;
  const listener = (signal: string): void => handler(signal, received++ > 0);
  const names = new Set<string>(signals);
  for (const name of names) process.on(name, listener);
  return () => names.forEach((name) => process.off(name, listener));
}

function isCatchable(signal: string): boolean {
  return Object.hasOwn(constants.signals, signal) && signal !== 'SIGKILL' && signal !== 'SIGSTOP';
}

/** The exit code by which a shell says that this signal ended a program. */
export function exitCodeFor(signal: string): number {
  return 128 + constants.signals[signal as NodeJS.Signals];
}

/**
 * Calls `handler` whenever the event loop runs dry. Node would then exit without a word, and take with it the errors
 * of work that waits on a promise which nothing can settle. Returns the undo.
 */
export function onStall(handler: (why: string) => void): () => void {
  const listener = (): void => {
    handler('it waits for something that can never happen');
    // Gives the loop work, so that a second stall is heard too.
    void nextTurn();
  };
  process.on('beforeExit', listener);
  return () => process.off('beforeExit', listener);
}

/**
 * Writes an error's tree, if there is one, to stderr. It resolves when stdout and stderr have been written out,
 * as `process.exit` would cut a pipe short, or when their reader has taken too long.
 */
export async function print(error: unknown, options?: FormatOptions): Promise<void> {
  const tree = formatError(error, { ...options, color: wantsColor(process.stderr) });
  await within(MAX_FLUSH_MS, Promise.all([write(process.stderr, tree && `${tree}\n`), write(process.stdout, '')]));
}

function write(stream: NodeJS.WriteStream, text: string): Promise<void> {
  return new Promise((resolve) => {
    stream.write(text, (failure) => {
      // The reader has gone. The stream emits that next, and unheard it would be one more crash.
      if (failure) stream.once('error', () => {});
      resolve();
    });
  });
}

/** Whether `work` fulfils within `ms`. It rejects if `work` does. */
export function within(ms: number, work: PromiseLike<unknown>): Promise<boolean> {
  let stopClock: (() => void) | undefined;
  return new Promise<boolean>((resolve, reject) => {
    stopClock = after(ms, () => resolve(false));
    work.then(() => resolve(true), reject);
  }).finally(() => stopClock?.());
}
