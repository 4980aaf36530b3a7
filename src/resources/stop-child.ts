import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { addToContext } from '../collect/context.js';
import type { Task } from '../run/options.js';
import { describeValue } from '../support/options/describe-value.js';
import { emitWarning } from '../support/platform.js';
import { within } from '../support/time.js';
import { hasMethods, isThenable, read } from '../support/untrusted.js';
import { STOP_CODES } from './interrupts.js';
import { groupEnded, hasExited, signalGroup } from './process-group.js';

/** How long after a child's exit its pipes may stay open, before another process is taken to have them. */
const PIPES_MS = 1000;

/** The process of a child or a cluster's worker, or `undefined` if the value is neither. */
export function childIn(value: unknown): ChildProcess | undefined {
  const child = hasMethods(value, 'isDead') ? read(value, 'process') : value;
  return hasMethods(child, 'once', 'kill') && read(child, 'signalCode') !== undefined
    ? (child as ChildProcess)
    : undefined;
}

/** Sends SIGTERM to a child or a cluster's worker, and does not wait. If it is a promise too, a bad exit is reported. */
export function dismissChild(resource: object): void {
  const child = childIn(resource) as ChildProcess;
  const wasSignalled = child.killed;
  if (hasExited(child)) return;
  onRejection(child, (error) => hasObeyed(child, wasSignalled) || addToContext(error));
  askToExit(resource, child);
}

/**
 * Starts to follow a child or a cluster's worker, and gives the function that asks it to exit and waits. That rejects if
 * it has exited badly since closing began, and kills it if the task is aborted.
 */
export function stopperOf(resource: object, name: string, isClosing: () => boolean): (task: Task) => Promise<void> {
  const child = childIn(resource) as ChildProcess;
  let exitCounts = false;
  child.once('exit', () => {
    exitCounts = isClosing();
    // How it has exited is judged below.
    if (exitCounts) onRejection(child, () => {});
  });
  return async ({ signal }) => {
    const { pid, killed: wasSignalled } = child;
    if (pid === undefined) return;
    const kill = (): void => {
      signalGroup(child, 'SIGKILL');
      child.kill('SIGKILL');
    };
    signal.addEventListener('abort', kill);
    process.once('exit', kill);
    try {
      if (!hasExited(child)) {
        const exited = once(child, 'exit');
        child.ref();
        askToExit(resource, child);
        await exited;
      }
      if (signal.aborted) return;
      if (signalGroup(child, 'SIGTERM')) await groupEnded(child, signal);
      else await warnOfHeldPipes(child, name, signal);
    } finally {
      process.off('exit', kill);
    }
    if (!exitCounts || hasObeyed(child, wasSignalled)) return;
    const { exitCode, signalCode } = child;
    const how = signalCode === null ? `exited with code ${exitCode}` : `was ended by ${signalCode}`;
    throw Object.assign(new Error(`process ${pid} ${how} as it stopped`), { exitCode, signal: signalCode });
  };
}

function askToExit(resource: object, child: ChildProcess): void {
  // This is how a primary's `exit` listener knows not to fork another.
  if (child !== resource) Object.assign(resource, { exitedAfterDisconnect: true });
  // A second signal would tell many programs to give up on their own shutdown.
  if (!child.killed) child.kill();
}

/** The Ctrl-C that stops this process reaches its children too. */
function hasObeyed({ exitCode, signalCode }: ChildProcess, wasSignalled: boolean): boolean {
  if (signalCode === null) return exitCode === 0 || STOP_CODES.has(exitCode);
  return wasSignalled || [...STOP_CODES.values()].includes(signalCode);
}

/** An execa subprocess is a promise too, which rejects when it is killed. */
function onRejection(child: ChildProcess, callback: (error: unknown) => unknown): void {
  if (isThenable(child)) child.then(undefined, callback);
}

async function warnOfHeldPipes(child: ChildProcess, name: string, signal: AbortSignal): Promise<void> {
  // One that has unread output stays open whoever holds its other end.
  const open = (): unknown[] =>
    [child.stdout, child.stderr].filter((pipe) => pipe?.readable && pipe.readableLength === 0);
  if (open().length === 0) return;
  await within(PIPES_MS, once(child, 'close', { signal })).catch(() => {});
  if (open().length === 0) return;
  emitWarning(
    'MERROR_SUSPECT_USE',
    `The service ${describeValue(name)} has exited, but a process that it started still holds its output, and is left running. ` +
      'Spawn it with detached: true, or have its shell exec the program',
  );
}
