import { exitCodeFor } from './process-events.js';

/**
 * If the process has a terminal and goes on to exit with 130, makes it end by SIGINT. A shell shows the same code, but
 * only then does it stop `for f in *; do cli $f; done`.
 */
export function endBySigint(): void {
  const { isatty } = process.getBuiltinModule('node:tty');
  const hasTerminal = process.platform !== 'win32' && (isatty(0) || isatty(2));
  if (hasTerminal && !process.listeners('exit').includes(onExit)) process.on('exit', onExit);
}

function onExit(code: number): void {
  const interrupted = exitCodeFor('SIGINT');
  if (code !== interrupted) return;
  // The listeners after this one must still run, and so must signal-exit's, which come after `emit` has returned.
  const listeners = process.listeners('exit');
  for (const listener of listeners.slice(0, listeners.indexOf(onExit) + 1)) process.off('exit', listener);
  process.emit('exit', code);
  if (Number(process.exitCode) === interrupted) {
    // Node would have put the terminal back.
    if (process.stdin.isRaw) process.stdin.setRawMode(false);
    process.removeAllListeners('SIGINT').kill(process.pid, 'SIGINT');
  }
  process.exit();
}
