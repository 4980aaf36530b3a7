// What a child that was spawned with `detached: true` leaves behind. npm and most shells do not pass a signal on.
import type { ChildProcess } from 'node:child_process';
import { after } from '../support/time.js';
import { orElse, passes } from '../support/untrusted.js';

const POLL_MS = 50;

/** Whether a child's exit has been seen. */
export function hasExited({ exitCode, signalCode }: ChildProcess): boolean {
  return exitCode !== null || signalCode !== null;
}

/** Sends a signal to the process group that a child leads or has led, and returns whether there is one. 0 only checks. */
export function signalGroup(child: ChildProcess, signal: NodeJS.Signals | 0): boolean {
  const { pid } = child;
  if (!pid || process.platform === 'win32') return false;
  // A process that has the id of a child which has exited is a stranger, and so is its group.
  const isIdReused = hasExited(child) && trySignal(pid, 0);
  return !isIdReused && trySignal(-pid, signal);
}

function trySignal(target: number, signal: NodeJS.Signals | 0): boolean {
  return passes(() => process.kill(target, signal));
}

/** Resolves when nothing in that group is running any more, or `signal` has aborted. */
export async function groupEnded(child: ChildProcess, signal: AbortSignal): Promise<void> {
  while (!signal.aborted && signalGroup(child, 0) && !hasOnlyZombies(child.pid)) {
    await new Promise<void>((resolve) => after(POLL_MS, resolve));
  }
}

/** In a container that has no init, nobody collects the orphans that have exited, and they can still be signalled. */
function hasOnlyZombies(group: number | undefined): boolean {
  const { readdirSync } = process.getBuiltinModule('node:fs');
  const members = orElse(() => readdirSync('/proc'), [])
    .filter((name) => /^\d+$/.test(name))
    .flatMap((pid) => statusOf(pid) ?? [])
    .filter((status) => status.group === group);
  return members.length > 0 && members.every(({ isZombie }) => isZombie);
}

/** What Linux shows of a process, unless it has gone meanwhile. */
function statusOf(pid: string): { isZombie: boolean; group: number } | undefined {
  const { readFileSync } = process.getBuiltinModule('node:fs');
  const stat = orElse(() => readFileSync(`/proc/${pid}/stat`, 'latin1'), '');
  // After the command's name, which is in brackets and may hold anything, come the state, the parent and the group.
  const fields = /.*\) (\S) \d+ (\d+) /s.exec(stat);
  return fields ? { isZombie: fields[1] === 'Z', group: Number(fields[2]) } : undefined;
}
