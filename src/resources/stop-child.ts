import type { ChildProcess } from 'node:child_process';
import { hasMethods, read } from '../support/untrusted.js';
import { STOP_CODES } from './interrupts.js';

/** The process of a child or a cluster's worker, or `undefined` if the value is neither. */
export function childIn(value: unknown): ChildProcess | undefined {
  const child = hasMethods(value, 'isDead') ? read(value, 'process') : value;
  return hasMethods(child, 'once', 'kill') && read(child, 'signalCode') !== undefined
    ? (child as ChildProcess)
    : undefined;
}

/** Sends SIGTERM to a child or a cluster's worker, unless it was sent a signal already. */
export function askToExit(resource: object): void {
  const child = childIn(resource) as ChildProcess;
  // This is how a primary's `exit` listener knows not to fork another.
  if (child !== resource) Object.assign(resource, { exitedAfterDisconnect: true });
  // A second signal would tell many programs to give up on their own shutdown.
  if (!child.killed) child.kill();
}

/** Asks a child to exit, and waits. It rejects if the child exits badly, and kills it if `signal` aborts. */
export async function stopChild(resource: object, signal: AbortSignal): Promise<void> {
  const child = childIn(resource) as ChildProcess;
  if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
  const wasSignalled = child.killed;
  const kill = (): void => void child.kill('SIGKILL');
  signal.addEventListener('abort', kill);
  process.once('exit', kill);
  try {
    await new Promise((resolve, reject) => {
      child.once('exit', resolve).once('error', reject).ref();
      askToExit(resource);
    });
  } finally {
    process.off('exit', kill);
  }
  const { exitCode, signalCode } = child;
  // The Ctrl-C that stops this process reaches its children too.
  const hasObeyed =
    signalCode === null
      ? [0, ...STOP_CODES.values()].includes(exitCode ?? 0)
      : wasSignalled || STOP_CODES.has(signalCode);
  if (hasObeyed || signal.aborted) return;
  const how = signalCode === null ? `exited with code ${exitCode}` : `was ended by ${String(signalCode)}`;
  throw Object.assign(new Error(`process ${child.pid} ${how} as it stopped`), { exitCode, signal: signalCode });
}
