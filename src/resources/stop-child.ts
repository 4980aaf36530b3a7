import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { addToContext } from '../collect/context.js';
import type { Task } from '../run/options.js';
import { describeValue } from '../support/options/describe-value.js';
import { emitWarning } from '../support/platform.js';
import { within } from '../support/time.js';
import { hasMethods, isObject, isThenable, read } from '../support/untrusted.js';
import { atExit } from './at-exit.js';
import { STOP_CODES } from './interrupts.js';
import { groupEnded, hasExited, signalGroup } from './process-group.js';
import { waitOrForce } from './wait-or-force.js';

/** How long after a child's exit its pipes may stay open, before another process is taken to have them. */
const PIPES_MS = 1000;

/** A child process, or a cluster's worker with its process. */
export interface Child {
  readonly subprocess: ChildProcess;
  readonly worker: object | undefined;
}

/** A value as a `Child`, or `undefined` if it is neither a child process nor a cluster's worker. */
export function asChild(value: unknown): Child | undefined {
  const worker = isObject(value) && hasMethods(value, 'isDead') ? value : undefined;
  const subprocess = worker ? read(worker, 'process') : value;
  return isChildProcess(subprocess) ? { subprocess, worker } : undefined;
}

function isChildProcess(value: unknown): value is ChildProcess {
  return hasMethods(value, 'once', 'kill') && read(value, 'signalCode') !== undefined;
}

/** Sends SIGTERM to a child, and does not wait. If the child is a promise too, a bad exit is reported. */
export function dismissChild(child: Child): void {
  const { subprocess } = child;
  const wasSignalled = subprocess.killed;
  if (hasExited(subprocess)) return;
  onRejection(subprocess, (error) => {
    if (!hasObeyed(subprocess, wasSignalled)) addToContext(error);
  });
  askToExit(child);
}

/**
 * Starts to follow a child, and gives the function that asks it to exit and waits. That function rejects if the child
 * has exited badly since closing began, and kills the child if the task is aborted.
 */
export function stopperOf(child: Child, name: string, isClosing: () => boolean): (task: Task) => Promise<void> {
  const { subprocess } = child;
  let exitedWhileClosing = false;
  subprocess.once('exit', () => {
    exitedWhileClosing = isClosing();
    // The stop judges the exit, so the rejection would be the same failure again.
    if (exitedWhileClosing) onRejection(subprocess, () => {});
  });
  return async ({ signal }) => {
    // It could not be spawned.
    if (subprocess.pid === undefined) return;
    const wasSignalled = subprocess.killed;
    const kill = (): void => killWithGroup(subprocess);
    const undoKillAtExit = atExit(kill);
    try {
      if (!hasExited(subprocess)) await waitOrForce(signal, () => askAndWait(child), kill);
      if (signal.aborted) return;
      await stopLeftovers(subprocess, name, signal);
    } finally {
      undoKillAtExit();
    }
    if (exitedWhileClosing && !hasObeyed(subprocess, wasSignalled)) throw badExit(subprocess);
  };
}

async function askAndWait(child: Child): Promise<void> {
  // This also takes the `error` event of a signal that cannot be sent.
  const exited = once(child.subprocess, 'exit');
  child.subprocess.ref();
  askToExit(child);
  await exited;
}

function askToExit({ subprocess, worker }: Child): void {
  // This is how a primary's `exit` listener knows not to fork another.
  if (worker) Object.assign(worker, { exitedAfterDisconnect: true });
  // A second signal makes many programs give up on their own shutdown.
  if (!subprocess.killed) subprocess.kill();
}

/** Stops the processes that a child has left behind, if it led a process group. Otherwise they cannot be found. */
async function stopLeftovers(subprocess: ChildProcess, name: string, signal: AbortSignal): Promise<void> {
  if (signalGroup(subprocess, 'SIGTERM')) {
    await waitOrForce(
      signal,
      () => groupEnded(subprocess, signal),
      () => killWithGroup(subprocess),
    );
  } else {
    await warnOfHeldPipes(subprocess, name, signal);
  }
}

function killWithGroup(subprocess: ChildProcess): void {
  signalGroup(subprocess, 'SIGKILL');
  subprocess.kill('SIGKILL');
}

/** Whether a child has exited as asked. SIGINT and SIGHUP count, since a terminal sends them to the children too. */
function hasObeyed({ exitCode, signalCode }: ChildProcess, wasSignalled: boolean): boolean {
  if (signalCode === null) return exitCode === 0 || STOP_CODES.has(exitCode);
  return wasSignalled || [...STOP_CODES.values()].includes(signalCode);
}

function badExit({ pid, exitCode, signalCode }: ChildProcess): Error {
  const how = signalCode === null ? `exited with code ${exitCode}` : `was ended by ${signalCode}`;
  return Object.assign(new Error(`process ${pid} ${how} as it stopped`), { exitCode, signal: signalCode });
}

/** An execa subprocess is a promise too, which rejects when it is killed. */
function onRejection(subprocess: ChildProcess, callback: (error: unknown) => void): void {
  if (isThenable(subprocess)) subprocess.then(undefined, callback);
}

async function warnOfHeldPipes(subprocess: ChildProcess, name: string, signal: AbortSignal): Promise<void> {
  if (!hasHeldPipe(subprocess)) return;
  const waiting = new AbortController();
  const closed = once(subprocess, 'close', { signal: waiting.signal }).catch(() => {});
  const stopWaiting = (): void => waiting.abort();
  await waitOrForce(signal, () => within(PIPES_MS, closed), stopWaiting);
  stopWaiting();
  if (!hasHeldPipe(subprocess)) return;
  emitWarning(
    'MERROR_SUSPECT_USE',
    `The service ${describeValue(name)} has exited, but a process that it started still holds its output, and is left running. ` +
      'Spawn it with detached: true, or have its shell exec the program',
  );
}

/** A pipe that has unread output stays open whoever holds its other end, so it does not count. */
function hasHeldPipe({ stdout, stderr }: ChildProcess): boolean {
  return [stdout, stderr].some((pipe) => pipe?.readable && pipe.readableLength === 0);
}
