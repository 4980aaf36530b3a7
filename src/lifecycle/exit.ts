import { batchOf } from '../collect/place.js';
import { shared } from '../collect/scope.js';
import { sizeOf, without } from '../errors/batch.js';
import { toError } from '../errors/normalize.js';
import { join } from '../multi-error/combine.js';
import { isPromptInterrupt } from '../resources/interrupts.js';
import { afterUnref, nextTurn } from '../support/time.js';
import { flushOutput, print } from './output.js';
import { CRASH, type ExitParticipant, ranDry, STALLED, type Trigger } from './participant.js';
import { exitCodeFor, onEvent, onStall } from './process-events.js';

/** npm and a cluster's primary pass on a signal that the terminal has sent to all of them. */
const RELAY_MS = 200;
const FROM_TERMINAL: readonly unknown[] = ['SIGINT', 'SIGHUP'];
/** Just inside the 10 seconds that a crash under `runMain` may take. */
const CRASH_MS = 9800;
/** How long a process gets to end by itself, once all has stopped, where it is given that chance. */
const LINGER_MS = 1000;
/** How long the cleanups of `runMain` get after a second signal. */
const LAST_CLEANUPS_MS = 1000;

/** The process's one way from a signal, a crash or a dry event loop to its exit, for `runMain` and `listen` alike. */
class Exit {
  readonly #participants = new Set<ExitParticipant>();
  /** What removes each of its listeners. */
  readonly #listeners = new Map<string, () => void>();
  #state: 'listening' | 'stopping' | 'leaving' = 'listening';
  #first: { readonly signal: string; readonly secondCode: number; mayBeRelayed: boolean } | undefined;
  #hasCrashed = false;
  #stopCrashClock: (() => void) | undefined;

  /** Makes the exit wait for a participant. Returns the undo. */
  join(participant: ExitParticipant): () => void {
    // A signal that stopped the last of them is not the first of this one's.
    if (this.#participants.size === 0) this.#first = undefined;
    this.#participants.add(participant);
    shared.onTaskThrow = (thrown): void =>
      this.#participants.forEach((each) => each.kind === 'main' && each.hear(thrown));
    this.#syncListeners();
    return () => {
      this.#participants.delete(participant);
      this.#syncListeners();
    };
  }

  /** Takes a Ctrl-C that came as no signal for one, unless there has been one. */
  interruptAtPrompt(): void {
    const takers = [...this.#participants].filter(({ claims }) => claims.has('SIGINT'));
    if (!this.#first) this.#signalled(takers, 'SIGINT');
  }

  /** Never resolves while the process is about to exit, unless the exit may be waiting for the caller. */
  async unlessUnderWay(): Promise<void> {
    const waitsForMain = [...this.#participants].some(({ kind }) => kind === 'main');
    if (this.#state !== 'listening' && !waitsForMain) await new Promise(() => {});
  }

  #syncListeners(): void {
    // The default action of a relayed signal would cut short what comes after the last participant.
    const relayed = this.#first?.mayBeRelayed ? [this.#first.signal] : [];
    const wanted = new Set([
      ...relayed,
      ...[...this.#participants].flatMap(({ claims }) => ['beforeExit', ...claims.keys()]),
    ]);
    if (wanted.size === 0) this.#first = undefined;
    for (const [event, undo] of this.#listeners) if (!wanted.has(event) && this.#listeners.delete(event)) undo();
    for (const event of wanted) if (!this.#listeners.has(event)) this.#listeners.set(event, this.#listenTo(event));
  }

  #listenTo(event: string): () => void {
    if (event === 'beforeExit') {
      return onStall(
        () => [...this.#participants].some(({ isBusy }) => isBusy),
        () => this.#stalled(),
      );
    }
    return onEvent(event, (isAlone, [error, origin]) => {
      const takers = [...this.#participants].filter(
        ({ claims }) => claims.get(event) === 'always' || (isAlone && claims.has(event)),
      );
      if (takers.length === 0) return false;
      if (event === CRASH) this.#crashed(takers, toError(error), origin);
      else this.#signalled(takers, event);
      return true;
    });
  }

  #signalled(takers: readonly ExitParticipant[], signal: string): void {
    if (this.#first?.mayBeRelayed) return;
    const exits = takers.some(({ kind }) => kind === 'listen');
    // A terminal signals parent and child alike, and the parent then asks its child to stop in its own time.
    const isParentsRequest = exits && signal === 'SIGTERM' && FROM_TERMINAL.includes(this.#first?.signal);
    if (this.#first && !isParentsRequest)
      return void this.#giveUp(`at a second signal (${signal})`, this.#first.secondCode);
    const first = { signal, secondCode: exits ? 1 : exitCodeFor(signal), mayBeRelayed: true };
    this.#first = first;
    // If the thread was blocked meanwhile, a relayed signal is heard just after the timer.
    const endRelay = (): void => {
      first.mayBeRelayed = false;
      this.#syncListeners();
    };
    afterUnref(RELAY_MS, () => void nextTurn().then(endRelay));
    if (exits) void this.#stopAll({ signal });
    else for (const participant of takers) if (participant.kind === 'main') participant.interrupt(signal);
  }

  #crashed(takers: readonly ExitParticipant[], cause: Error, origin: unknown): void {
    if (takers.some(({ kind }) => kind === 'main') && isPromptInterrupt(cause)) return this.interruptAtPrompt();
    const crash = without(batchOf(cause, { label: origin }), (error) =>
      takers.some((participant) => participant.isEcho(error)),
    );
    if (sizeOf(crash) === 0) return;
    this.#hasCrashed = true;
    process.exitCode ||= 1;
    const teller = takers.find(({ kind }) => kind === 'listen') ?? takers[0];
    if (!teller?.takeCrash(crash)) print(join([crash], undefined), { stacks: true });
    void this.#stopAll({ cause });
  }

  #stalled(): void {
    const participants = [...this.#participants];
    const mayClose =
      this.#state === 'listening' &&
      participants.some((participant) => participant.kind === 'listen' && !participant.isClosing);
    if (mayClose) void this.#stopAll({});
    else for (const participant of participants) participant.abandon(STALLED);
  }

  async #stopAll(trigger: Trigger): Promise<void> {
    if (this.#state !== 'listening') return;
    this.#state = 'stopping';
    const participants = [...this.#participants];
    const timeouts = participants.flatMap((participant) =>
      participant.kind === 'listen' ? [participant.timeout] : [],
    );
    if (timeouts.length === 0) this.#stopCrashClock = afterUnref(CRASH_MS, () => this.#exit(1));
    const timeout = trigger.cause ? CRASH_MS : Math.max(...timeouts);
    const codes: number[] = [];
    for (const stopped of participants.map((participant) => participant.stop(trigger, timeout)))
      codes.push(await stopped);
    if (this.#state !== 'stopping') return;
    const code = codes.find((each) => each !== 0) ?? 0;
    const mayBeWriting = participants.some((participant) => participant.kind === 'listen' && participant.hasLostTrack);
    // Left to end by itself, Node still tells of a top-level `await` that never settled.
    await this.#leave(code, mayBeWriting || (code === 0 && ranDry(trigger)));
  }

  async #giveUp(when: string, code: number): Promise<void> {
    if (this.#state === 'leaving') return;
    this.#state = 'leaving';
    await Promise.all(
      Array.from(this.#participants, async (participant) =>
        participant.kind === 'main'
          ? await participant.quit(when, LAST_CLEANUPS_MS)
          : participant.printPendingErrors(when),
      ),
    );
    await this.#leave(code, false);
  }

  async #leave(code: number, mayLinger: boolean): Promise<void> {
    this.#state = 'leaving';
    await flushOutput();
    // What crashed meanwhile has been printed since.
    if (this.#hasCrashed) await flushOutput();
    if (code !== 0) process.exitCode = code;
    if (mayLinger) afterUnref(LINGER_MS, () => this.#exit(code));
    else this.#exit(code);
  }

  #exit(code: number): void {
    if (code !== 0) process.exitCode = code;
    try {
      process.exit();
    } finally {
      this.#reset();
    }
  }

  /** `process.exit` has returned, so it is a test's mock, and the next test needs a fresh start. */
  #reset(): void {
    this.#stopCrashClock?.();
    this.#participants.clear();
    this.#state = 'listening';
    this.#first = undefined;
    this.#hasCrashed = false;
    this.#syncListeners();
  }
}

/** The exit of this process. */
export const exit: Exit = new Exit();
