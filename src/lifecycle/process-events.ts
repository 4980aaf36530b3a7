import { invalidArgument } from '../support/options/checks.js';
import { nextTurn } from '../support/time.js';
import { read } from '../support/untrusted.js';

/** Marks the listeners of every installed copy of this library. */
const OURS = Symbol.for('merror.listener');
const QUIET_ROUNDS = 2;

/** Throws unless these are the names of signals that can be caught. */
export function checkSignalNames(names: readonly string[]): void {
  const isCatchable = (name: string): boolean =>
    numberOf(name) !== undefined && name !== 'SIGKILL' && name !== 'SIGSTOP';
  if (!Array.isArray(names) || !names.every(isCatchable)) {
    throw invalidArgument('signals', 'an array of the names of signals that can be caught', names);
  }
}

/** The exit code by which a shell shows that this signal ended a program. */
export function exitCodeFor(signal: string): number {
  return 128 + (numberOf(signal) ?? 0);
}

function numberOf(signal: string): number | undefined {
  const { signals } = process.getBuiltinModule('node:os').constants;
  return Object.hasOwn(signals, signal) ? signals[signal as NodeJS.Signals] : undefined;
}

/** Returns whether it has taken the event. `isAlone` is whether the program has no listener of its own for it. */
type EventHandler = (isAlone: boolean, args: unknown[]) => boolean;

/** Calls `handler` for an event of the process. Returns the undo. */
export function onEvent(event: string, handler: EventHandler): () => void {
  const emitter: NodeJS.EventEmitter = process;
  let isActive = true;
  const add = (): void => {
    // First in line, since a `once` listener is gone by the time that it has been called.
    if (isActive) emitter.prependListener(event, listener);
  };
  const listener = (...args: unknown[]): void => {
    const others = emitter.listeners(event).filter((each) => !(OURS in each));
    if (handler(others.length <= signalExitListeners(event), args)) return;
    // The other listener may also act only if it is alone, so this one steps aside until that has been called.
    emitter.off(event, listener);
    process.nextTick(add);
  };
  Object.defineProperty(listener, OURS, { value: true });
  add();
  return () => {
    isActive = false;
    emitter.off(event, listener);
  };
}

/** How many listeners versions 3 and 4 of signal-exit have. They only clean up, and do that at our exit too. */
function signalExitListeners(event: string): number {
  if (!event.startsWith('SIG')) return 0;
  const emitters = [read(process, '__signal_exit_emitter__'), read(globalThis, Symbol.for('signal-exit emitter'))];
  return emitters.reduce((sum: number, each) => sum + (Number(read(each, 'count')) || 0), 0);
}

/**
 * Calls `handler` when the event loop has run dry for good while `isWaiting`. Node would then exit without a word.
 * Other `beforeExit` listeners may resume the work, so it takes a few rounds in which none does. Returns the undo.
 */
export function onStall(isWaiting: () => boolean, handler: () => void): () => void {
  let quietRounds = 0;
  let probe: NodeJS.Immediate | undefined;
  const watchRound = async (): Promise<void> => {
    clearImmediate(probe);
    // After the other listeners, and what they have resolved.
    await new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
    const isResumed = process.getActiveResourcesInfo().some((name) => /Immediate|Timeout|Req/.test(name));
    quietRounds = isResumed ? 0 : quietRounds + 1;
    if (quietRounds > QUIET_ROUNDS) {
      quietRounds = 0;
      handler();
    }
    // Gives the loop a turn, so that it runs dry again. The immediate fires only if other work gives it a second.
    await nextTurn();
    probe = setImmediate(() => {
      quietRounds = 0;
    }).unref();
  };
  const listener = (): void => {
    if (isWaiting()) void watchRound();
  };
  process.on('beforeExit', listener);
  return () => void process.off('beforeExit', listener);
}
