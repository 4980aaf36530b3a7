// What a child that was spawned with `detached: true` leaves behind. npm and most shells do not pass a signal on.
import type { ChildProcess } from 'node:child_process';
import { after } from '../support/time.js';
import { orElse, passes } from '../support/untrusted.js';

const POLL_MS = 50;

/** Whether a child's exit has been seen. */
export function hasExited({ exitCode, signalCode }: ChildProcess): boolean {
  return exitCode !== null || signalCode !== null;
}

/** Sends a signal to the process group that a child leads or has led, and returns whether there is one. */
export function signalGroup(child: ChildProcess, signal: NodeJS.Signals | 0): boolean {
  const { pid } = child;
  const kill = (target: number, what: NodeJS.Signals | 0): boolean => passes(() => process.kill(target, what));
  if (!pid || process.platform === 'win32') return false;
  // A process that has the id of a child which has exited is a stranger, and so is its group.
  return !(hasExited(child) && kill(pid, 0)) && kill(-pid, signal);
}

/** Resolves when nothing in that group is running any more, or `signal` has aborted. */
export async function groupEnded(child: ChildProcess, signal: AbortSignal): Promise<void> {
  while (!signal.aborted && signalGroup(child, 0) && !hasOnlyZombies(child.pid)) {
    await new Promise<void>((resolve) => after(POLL_MS, resolve));
  }
}

/** In a container that has no init, nobody collects the orphans that have exited, and they can still be signalled. */
function hasOnlyZombies(group: number | undefined): boolean {
  const { readdirSync, readFileSync } = process.getBuiltinModule('node:fs');
  const states = orElse(() => readdirSync('/proc'), [])
    .filter((name) => /^\d+$/.test(name))
    .map((name) => orElse(() => /.*\) (\S) \d+ (\d+) /s.exec(readFileSync(`/proc/${name}/stat`, 'latin1')), null))
    .flatMap((fields) => (Number(fields?.[2]) === group ? [fields?.[1]] : []));
  return states.length > 0 && states.every((state) => state === 'Z');
}
