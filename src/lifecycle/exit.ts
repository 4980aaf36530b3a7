import { batchOf } from '../collect/place.js';
import { shared } from '../collect/scope.js';
import { sizeOf, without } from '../errors/batch.js';
import { toError } from '../errors/normalize.js';
import { join } from '../multi-error/combine.js';
import { isPromptInterrupt } from '../resources/interrupts.js';
import { afterUnref, nextTurn } from '../support/time.js';
import { expectExit } from './early-exit.js';
import { flushOutput, print } from './output.js';
import {
  CRASH,
  type ExitParticipant,
  type MainParticipant,
  ranDry,
  type ShutdownParticipant,
  STALLED,
  type Trigger,
} from './participant.js';
import { exitCodeFor, onEvent, onStall } from './process-events.js';

/** npm and a cluster's primary pass on a signal that the terminal has sent to all of them. */
const RELAY_MS = 200;
const FROM_TERMINAL = ['SIGINT', 'SIGHUP'];
/** Just inside the 10 seconds that a crash under `runMain` may take. */
const CRASH_MS = 9800;
/** How long a process gets to end by itself, once all has stopped, where it is given that chance. */
const LINGER_MS = 1000;
/** How long the cleanups of `runMain` get after a second signal. */
const LAST_CLEANUPS_MS = 1000;

/** The signal that asked the process to stop. */
interface FirstSignal {
  readonly signal: string;
  /** The exit code if a second signal comes. */
  readonly secondCode: number;
  /** While this is true, another signal is taken for the same request. */
  mayBeRelayed: boolean;
}

/** The process's one way from a signal, a crash or a dry event loop to its exit, for `runMain` and `listen` alike. */
class Exit {
  #participants: readonly ExitParticipant[] = [];
  /** For each event that is listened to, what removes the listener. */
  readonly #listeners = new Map<string, () => void>();
  #state: 'listening' | 'stopping' | 'leaving' = 'listening';
  #first: FirstSignal | undefined;
  #hasCrashed = false;
  #stopCrashClock: (() => void) | undefined;

  /** Makes the exit wait for a participant. Returns the undo. */
  join(participant: ExitParticipant): () => void {
    // A signal that stopped earlier participants does not count as this one's first.
    if (this.#participants.length === 0) this.#first = undefined;
    this.#participants = [...this.#participants, participant];
    shared.onTaskThrow = (thrown): void => {
      for (const main of this.#participants.filter(isMain)) main.inspect(thrown);
    };
    this.#syncListeners();
    return () => {
      this.#participants = this.#participants.filter((each) => each !== participant);
      this.#syncListeners();
    };
  }

  /** Treats Ctrl-C at a prompt, which sends no signal, as SIGINT, unless a signal has come already. */
  interruptAtPrompt(): void {
    const takers = this.#participants.filter(({ claims }) => claims.has('SIGINT'));
    if (!this.#first) this.#signalled(takers, 'SIGINT');
  }

  /** Never resolves while the process is about to exit, unless the exit may be waiting for the caller. */
  async unlessUnderWay(): Promise<void> {
    if (this.#state !== 'listening' && !this.#participants.some(isMain)) await new Promise(() => {});
  }

  /** The services of the shutdowns that listen, and have not begun to close. */
  stopsNotBegun(): string[] {
    const open = this.#participants.filter(isShutdown).filter(({ isClosing }) => !isClosing);
    return open.flatMap(({ unfinishedStops }) => unfinishedStops);
  }

  /** Listens to the events that the participants claim, and to no others. */
  #syncListeners(): void {
    // The default action of a relayed signal would cut short what comes after the last participant.
    const relayed = this.#first?.mayBeRelayed ? [this.#first.signal] : [];
    const claimed = this.#participants.flatMap(({ claims }) => ['beforeExit', ...claims.keys()]);
    const wanted = new Set([...relayed, ...claimed]);
    if (wanted.size === 0) this.#first = undefined;
    for (const [event, undo] of this.#listeners) {
      if (wanted.has(event)) continue;
      this.#listeners.delete(event);
      undo();
    }
    for (const event of wanted) {
      if (!this.#listeners.has(event)) this.#listeners.set(event, this.#listenTo(event));
    }
  }

  #listenTo(event: string): () => void {
    if (event === 'beforeExit') {
      return onStall(
        () => this.#participants.some(({ isBusy }) => isBusy),
        () => this.#stalled(),
      );
    }
    return onEvent(event, (isAlone, [error, origin]) => {
      const takers = this.#participants.filter(
        ({ claims }) => claims.get(event) === 'always' || (isAlone && claims.has(event)),
      );
      if (takers.length === 0) return false;
      if (event === CRASH) this.#crashed(takers, toError(error), origin);
      else this.#signalled(takers, event);
      return true;
    });
  }

  #signalled(takers: readonly ExitParticipant[], signal: string): void {
    const first = this.#first;
    if (first?.mayBeRelayed) return;
    const closesShutdown = takers.some(isShutdown);
    // A terminal signals parent and child alike, and the parent then asks its child to stop in its own time.
    const isParentsRequest = closesShutdown && signal === 'SIGTERM' && FROM_TERMINAL.includes(first?.signal ?? '');
    if (first && !isParentsRequest) {
      void this.#giveUp(`at a second signal (${signal})`, first.secondCode);
    } else if (closesShutdown) {
      this.#noteFirst({ signal, secondCode: 1, mayBeRelayed: true });
      void this.#stopAll({ signal });
    } else {
      this.#noteFirst({ signal, secondCode: exitCodeFor(signal), mayBeRelayed: true });
      for (const main of takers.filter(isMain)) main.interrupt(signal);
    }
  }

  #noteFirst(first: FirstSignal): void {
    this.#first = first;
    const endRelay = (): void => {
      first.mayBeRelayed = false;
      this.#syncListeners();
    };
    // If the thread was blocked meanwhile, a relayed signal arrives just after the timer.
    afterUnref(RELAY_MS, () => void nextTurn().then(endRelay));
  }

  #crashed(takers: readonly ExitParticipant[], cause: Error, origin: unknown): void {
    if (takers.some(isMain) && isPromptInterrupt(cause)) {
      this.interruptAtPrompt();
      return;
    }
    const isEcho = (error: Error): boolean => takers.some((participant) => participant.isEcho(error));
    const crash = without(batchOf(cause, { label: origin }), isEcho);
    if (sizeOf(crash) === 0) return;
    this.#hasCrashed = true;
    process.exitCode ||= 1;
    const owner = takers.find(isShutdown) ?? takers[0];
    if (!owner?.takeCrash(crash)) print(join([crash], undefined), { stacks: true });
    void this.#stopAll({ cause });
  }

  #stalled(): void {
    const hasOpenShutdown = this.#participants.filter(isShutdown).some(({ isClosing }) => !isClosing);
    if (this.#state === 'listening' && hasOpenShutdown) {
      void this.#stopAll({});
    } else {
      for (const participant of this.#participants) participant.abandon(STALLED);
    }
  }

  async #stopAll(trigger: Trigger): Promise<void> {
    if (this.#state !== 'listening') return;
    this.#state = 'stopping';
    const shutdowns = this.#participants.filter(isShutdown);
    if (shutdowns.length === 0) this.#stopCrashClock = afterUnref(CRASH_MS, () => this.#exit(1));
    const timeout = trigger.cause ? CRASH_MS : Math.max(...shutdowns.map((shutdown) => shutdown.timeout));
    const stops = this.#participants.map((participant) => participant.stop(trigger, timeout));
    const codes: number[] = [];
    // `Promise.all` would show up in the stack of the tree that is printed.
    for (const stopped of stops) codes.push(await stopped);
    if (this.#state !== 'stopping') return;
    const code = codes.find((each) => each !== 0) ?? 0;
    const mayBeWriting = shutdowns.some(({ hasLostTrack }) => hasLostTrack);
    // Left to end by itself, Node still warns of a top-level `await` that never settled.
    const mayLinger = mayBeWriting || (code === 0 && ranDry(trigger));
    await this.#leave(code, { mayLinger });
  }

  async #giveUp(when: string, code: number): Promise<void> {
    if (this.#state === 'leaving') return;
    this.#state = 'leaving';
    await Promise.all(
      this.#participants.map(async (participant) => {
        if (isMain(participant)) await participant.quit(when, LAST_CLEANUPS_MS);
        else participant.printPendingErrors(when);
      }),
    );
    await this.#leave(code, { mayLinger: false });
  }

  /** Flushes the output, and exits. With `mayLinger`, the process first gets a moment to end by itself. */
  async #leave(code: number, { mayLinger }: { mayLinger: boolean }): Promise<void> {
    this.#state = 'leaving';
    await flushOutput();
    // A crash during that flush has printed more.
    if (this.#hasCrashed) await flushOutput();
    if (code !== 0) process.exitCode = code;
    if (mayLinger) afterUnref(LINGER_MS, () => this.#exit(code));
    else this.#exit(code);
  }

  #exit(code: number): void {
    if (code !== 0) process.exitCode = code;
    expectExit();
    try {
      process.exit();
    } finally {
      this.#reset();
    }
  }

  /** `process.exit` has returned, so it is a test's mock, and the next test needs a fresh start. */
  #reset(): void {
    this.#stopCrashClock?.();
    this.#participants = [];
    this.#state = 'listening';
    this.#first = undefined;
    this.#hasCrashed = false;
    this.#syncListeners();
  }
}

function isMain(participant: ExitParticipant): participant is MainParticipant {
  return participant.kind === 'main';
}

function isShutdown(participant: ExitParticipant): participant is ShutdownParticipant {
  return participant.kind === 'listen';
}

/** The exit of this process. */
export const exit: Exit = new Exit();
