// The errors that a Ctrl-C, or another request to stop, causes besides the signal itself.
import { read } from '../support/untrusted.js';
import { messageOf, nameOf } from './normalize.js';

/** The signals that ask a program to stop, and the exit codes by which a shell tells of them. */
export const STOP_CODES: ReadonlyMap<unknown, number> = new Map([
  ['SIGHUP', 129],
  ['SIGINT', 130],
  ['SIGTERM', 143],
]);

/** Whether an error is how readline or Inquirer tells of Ctrl-C. At a prompt the terminal is raw, and sends no signal. */
export function isPromptInterrupt(error: Error): boolean {
  return nameOf(error) === 'ExitPromptError' || messageOf(error) === 'Aborted with Ctrl+C';
}

/** The signal to stop that an error comes from, if it is a prompt's Ctrl-C or a child's death by one. */
export function stopSignalOf(error: Error): unknown {
  if (isPromptInterrupt(error)) return 'SIGINT';
  // With `killed` or a timeout, it was the program itself that sent the signal. Our own reasons only name one.
  if (nameOf(error) === 'AbortError') return undefined;
  if (read(error, 'killed') === true || read(error, 'timedOut') === true || read(error, 'code') === 'ETIMEDOUT')
    return undefined;
  const isOfChild = ['cmd', 'command', 'pid'].some((key) => read(error, key) !== undefined);
  const signal = read(error, 'signal') ?? read(error, 'signalCode');
  const code = read(error, 'exitCode') ?? read(error, 'status') ?? read(error, 'code');
  for (const [name, exitCode] of STOP_CODES) if (signal === name || (isOfChild && code === exitCode)) return name;
  return undefined;
}
