import type { RunBranch } from '../collect/scope.js';
import { type Batch, merge, NOTHING, NOWHERE, unpack } from '../errors/batch.js';
import { cancelledBy } from '../errors/reasons.js';
import { join } from '../multi-error/combine.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { Call, CallUnit } from '../run/call-unit.js';
import { cancelCauseIn } from '../run/blame.js';
import type { Ending } from '../run/ending.js';
import type { GroupOptions, Stats } from '../run/options.js';
import { Run } from '../run/run.js';
import { errorsBelow } from '../run/tree.js';
import type { Outcome } from '../run/outcome.js';
import { BLOCKED_MS } from '../run/event-loop-watch.js';
import { ReadyQueue } from '../run/ready-queue.js';
import { stillHeld } from '../support/still-held.js';
import { fullTurn, hasFakeTimers } from '../support/time.js';
import { CallQueue } from './call-queue.js';

/** A call that a group makes after its tasks. */
export interface Cleanup {
  readonly call: Call;
  /** If what it disposes of is a group: that group's run. */
  readonly run: RunBranch | undefined;
  /** Called when it has finished, or was given up on. */
  readonly onEnd: () => void;
}

/** What is behind a `Group`: a run of calls, with a body before them and cleanups after. */
export class GroupRun {
  readonly run: Run;
  /** Set by `runMain`, whose exit code tells of a signal however short the work was. */
  expectsSignals = false;
  readonly #madeAt = Date.now();
  readonly #queue = new CallQueue();
  readonly #cleanups: Cleanup[] = [];
  /** A failure that the caller is going to see even if nothing is recorded. */
  #unrecorded: Error | undefined;
  /** What the last cleanup was given, and how many errors there were then. */
  #errorSoFar: { readonly size: number; readonly error: MultiError | undefined } | undefined;
  #waiters: ReadyQueue | undefined;
  #finalStats: Stats | undefined;

  /** `owner` is what the errors can be read through. */
  constructor(options: GroupOptions, owner: object) {
    this.run = new Run(options, this.#queue, { isGroup: true });
    this.run.errors.unread.ownedBy(owner);
    this.run.arm();
    this.run.wake();
  }

  get hasEnded(): boolean {
    return this.#finalStats !== undefined;
  }

  get stats(): Stats {
    return { ...(this.#finalStats ?? stillHeld(this.run.stats)) };
  }

  add(call: Call): void {
    this.#queue.push(call);
    this.run.startAdded(call.key);
  }

  ready(): Promise<void> {
    this.#waiters ??= new ReadyQueue(() => this.run.wake());
    return this.run.ready(this.#waiters);
  }

  defer(cleanup: Cleanup): void {
    this.#cleanups.push(cleanup);
  }

  /** Runs the body outside the limit, and cancels the group if it throws. */
  runBody(body: () => unknown): Promise<{ outcome: Outcome; value: unknown }> {
    const { run } = this;
    return new Promise((resolve) => {
      const onEnd = (outcome: Outcome, value: unknown): void => {
        if (outcome !== 'succeeded') {
          this.#unrecorded ??= value as Error;
          const cause = outcome === 'failed' ? cancelCauseIn(run.errors.sift(unpack(value)), 0) : undefined;
          run.cancel(cancelledBy(value), cause);
        }
        resolve({ outcome, value });
      };
      run.runInternal(new CallUnit(new Call(body, NOWHERE), run.errors, { isAssistant: true }, onEnd));
    });
  }

  /** Cancels as a failure of the whole, which the caller makes known by other means than an error. */
  interrupt(reason: Error): void {
    this.#unrecorded ??= reason;
    this.run.cancel(reason);
  }

  /** The error that a cleanup gets. A snapshot costs time, so one serves until there is a new error. */
  errorSoFar(): MultiError | undefined {
    const { errors, node } = this.run;
    if (this.#errorSoFar?.size !== errors.size) this.#errorSoFar = { size: errors.size, error: errors.snapshot() };
    return this.#errorSoFar.error ?? (this.#unrecorded && join([unpack(this.#unrecorded)], node.label));
  }

  /** All that has failed so far, at any depth, for when the process will not wait for the ending. */
  giveUp(): Batch {
    const own = errorsBelow(this.run.node);
    return merge([own, ...this.#cleanups.map(({ call, run }) => (run ? errorsBelow(run, call.place) : NOTHING))]);
  }

  /** Waits for the tasks, runs the cleanups last first, and gives the ending. Call it once. */
  async end(): Promise<Ending> {
    const { run } = this;
    // From here on the errors will be read, unless the run can never end.
    run.errors.unread.ownedBy(run);
    await run.drain(this.#holdForSignals());
    for (let cleanup = this.#cleanups.pop(); cleanup; cleanup = this.#cleanups.pop()) {
      const { call } = cleanup;
      await new Promise((resolve) => run.runInternal(new CallUnit(call, run.errors, { cascades: false }, resolve)));
      cleanup.onEnd();
    }
    this.#finalStats = run.stats;
    this.#errorSoFar = undefined;
    return run.close();
  }

  /** If the last task has blocked the thread, the handler of a Ctrl-C has not run yet, and a cleanup would commit. */
  #holdForSignals(): () => boolean {
    let state: 'not asked' | 'awaiting a turn' | 'done' = 'not asked';
    return () => {
      const mayHaveBlocked = this.#cleanups.length > 0 && Date.now() - this.#madeAt >= BLOCKED_MS && !hasFakeTimers();
      if (state === 'not asked' && (this.expectsSignals || mayHaveBlocked)) {
        state = 'awaiting a turn';
        void fullTurn().then(() => {
          state = 'done';
          this.run.pump();
        });
      }
      return state === 'awaiting a turn';
    };
  }
}
