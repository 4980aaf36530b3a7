import type { ChildProcess } from 'node:child_process';
import type { Task } from '../run/options.js';
import { hasMethods, isThenable, read } from '../support/untrusted.js';
import { disposerOf, hasCustomDisposal } from './dispose.js';
import { drainerOf, isServer } from './drain-server.js';
import { flushStream, isWriteOnly } from './flush-stream.js';

/** What `Shutdown.add` was given, as a function that is done only when the service has stopped. */
export function toStop(stop: unknown): (task: Task) => unknown {
  if (typeof stop === 'function') return waitingForResult(stop as (task: Task) => unknown);
  return isChildProcess(stop) && !hasCustomDisposal(stop) ? () => stopChild(stop) : disposerOf('stop', stop);
}

/** `() => server.close()` and `() => stream.end()` return at once, with what is still stopping. */
function waitingForResult(stop: (task: Task) => unknown): (task: Task) => unknown {
  const waiting = (task: Task): unknown => {
    const finish = (result: unknown): unknown => {
      if (isServer(result) && !result.listening) return drainerOf(result)(task);
      return isWriteOnly(result) && result.writableEnded ? flushStream(result) : undefined;
    };
    const result = stop(task);
    return isThenable(result) ? Promise.resolve(result).then(finish) : finish(result);
  };
  // A task that is abandoned is named by its function.
  return Object.defineProperty(waiting, 'name', { value: stop.name });
}

function isChildProcess(value: unknown): value is ChildProcess {
  return hasMethods(value, 'once', 'kill') && read(value, 'signalCode') !== undefined;
}

function stopChild(child: ChildProcess): Promise<unknown> | undefined {
  if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return undefined;
  return new Promise((resolve, reject) => {
    child.once('exit', resolve).once('error', reject).ref();
    // A second signal would tell many programs to give up on their own shutdown.
    if (!child.killed) child.kill();
  });
}
