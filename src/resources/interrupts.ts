// The errors that a Ctrl-C, or another request to stop, causes besides the signal itself.
import { ECHO_TEST } from '../errors/echoes.js';
import { messageOf, nameOf } from '../errors/normalize.js';
import { abortError } from '../errors/reasons.js';
import { defineHidden, read } from '../support/untrusted.js';

/** The exit codes by which a shell, or Windows, shows that a program was ended by a signal that asks it to stop. */
export const STOP_CODES: ReadonlyMap<unknown, string> = new Map([
  [129, 'SIGHUP'],
  [130, 'SIGINT'],
  [0xc000013a, 'SIGINT'],
  [143, 'SIGTERM'],
]);

/** Whether an error is what readline or Inquirer throws at Ctrl-C. At a prompt the terminal is raw, and sends no signal. */
export function isPromptInterrupt(error: Error): boolean {
  return nameOf(error) === 'ExitPromptError' || messageOf(error) === 'Aborted with Ctrl+C';
}

/** The signal to stop that caused an error, if the error is a prompt's Ctrl-C or a child's death by such a signal. */
export function stopSignalOf(error: Error): string | undefined {
  if (isPromptInterrupt(error)) return 'SIGINT';
  if (wasKilledByThisProgram(error)) return undefined;
  const isFromChild = ['cmd', 'command', 'pid'].some((key) => read(error, key) !== undefined);
  const signal = read(error, 'signal') ?? read(error, 'signalCode');
  const code = read(error, 'exitCode') ?? read(error, 'status') ?? read(error, 'code');
  for (const [exitCode, name] of STOP_CODES) {
    if (signal === name || (isFromChild && code === exitCode)) return name;
  }
  return undefined;
}

function wasKilledByThisProgram(error: Error): boolean {
  return (
    nameOf(error) === 'AbortError' ||
    read(error, 'killed') === true ||
    read(error, 'timedOut') === true ||
    read(error, 'code') === 'ETIMEDOUT'
  );
}

/** The reason for a stop that a signal or a crash began. The deaths of children by that signal only echo it. */
export function stopReason(message: string, signal: string | undefined, cause: Error | undefined): Error {
  const reason = abortError(message, cause && { cause });
  if (!signal) return reason;
  defineHidden(reason, ECHO_TEST, (error: Error) => stopSignalOf(error) === signal);
  return Object.assign(reason, { signal });
}
