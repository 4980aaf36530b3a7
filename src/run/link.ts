import { branchOf, type RunBranch, storage, type TaskBranch } from '../collect/scope.js';
import { type Batch, NOTHING } from '../errors/batch.js';
import type { Abort } from '../errors/reasons.js';
import { whenCollected } from '../support/finalizers.js';
import { watchAbort } from '../support/signals.js';
import type { Anchor } from './anchor.js';

/** What a link needs of its run. */
export interface LinkedRun {
  tasks(): TaskBranch[];
  takeNewErrors(): Batch;
  /** Hears that the run's signal has aborted, or the task that it follows. */
  aborted(abort: Abort): void;
  readonly interrupt: RunBranch['interrupt'];
}

/**
 * A run as the tasks around it and its caller's signal know it. Those can live long, so while the run has nothing to
 * do they hold it weakly: `new Group({ onError }).go(work)` in a loop must not pile groups up.
 */
export class Link implements RunBranch {
  readonly label: string | undefined;
  readonly #anchor: Anchor;
  readonly #follows: boolean;
  #run: LinkedRun | undefined;
  #weakRun: WeakRef<LinkedRun> | undefined;
  #isLoose = false;
  #isInTree = false;
  /** The tasks that wait for the run, but did not make it. */
  #waiting: Set<TaskBranch> | undefined;
  #stopWatch: (() => void) | undefined;

  /** The run must hold `run`. It `follows` the aborts of the task that it was made in, or not. */
  constructor(run: LinkedRun, anchor: Anchor, label: string | undefined, follows: boolean) {
    this.label = label;
    this.#run = run;
    this.#anchor = anchor;
    this.#follows = follows;
  }

  tasks(): TaskBranch[] {
    return this.#target()?.tasks() ?? [];
  }

  handOn(): Batch {
    return this.#target()?.takeNewErrors() ?? NOTHING;
  }

  taskAborted(task: TaskBranch): void {
    if (this.#follows && task === this.#anchor.host && task.aborted) this.#target()?.aborted(task.aborted);
  }

  interrupt(reader: TaskBranch, reason: unknown): Promise<Batch> | undefined {
    return this.#target()?.interrupt?.(reader, reason);
  }

  /** Passes the abort of a live signal on to the run, in place of the one before. */
  watch(signal: AbortSignal | undefined): void {
    this.#stopWatch?.();
    this.#stopWatch = signal && watchAbort(signal, () => this.#target()?.aborted(signal));
  }

  /** Puts the run among those of the task that it was made in. */
  enterTree(): void {
    if (this.#isInTree || !this.#target()) return;
    this.#isInTree = true;
    this.#anchor.host?.adopt(this);
    this.setLoose(this.#isLoose);
  }

  /** Also puts it among those of the current task, which is going to wait for it, maybe `inPlaceOf` another. */
  awaitedHere(inPlaceOf?: TaskBranch): void {
    const task = branchOf(storage.getStore());
    if (inPlaceOf && this.#waiting?.delete(inPlaceOf)) inPlaceOf.disown(this);
    if (!task || task === this.#anchor.host || !this.#target()) return;
    task.adopt(this);
    (this.#waiting ??= new Set()).add(task);
    this.setLoose(this.#isLoose);
  }

  leaveTree(): void {
    if (this.#waiting) for (const task of this.#waiting) task.disown(this);
    if (this.#isInTree) this.#anchor.host?.disown(this);
    this.#waiting = undefined;
    this.#isInTree = false;
  }

  /** Says whether the run may be garbage collected if nobody else has it. */
  setLoose(isLoose: boolean): void {
    if (!isLoose && !this.#isLoose) return;
    const run = this.#target();
    this.#isLoose = isLoose;
    if (
      run &&
      isLoose &&
      !this.#weakRun &&
      (this.#stopWatch || this.#waiting || (this.#isInTree && this.#anchor.host))
    ) {
      this.#weakRun = globalThis.WeakRef && new WeakRef(run);
      if (this.#weakRun) whenCollected(run, closing(new WeakRef(this)));
    }
    this.#run = isLoose && this.#weakRun ? undefined : run;
  }

  /** Takes the run out of the tree for good. */
  close(): void {
    this.leaveTree();
    this.watch(undefined);
    this.#run = this.#weakRun = undefined;
  }

  #target(): LinkedRun | undefined {
    return this.#run ?? this.#weakRun?.deref();
  }
}

/** A finalizer holds its callback, and the link leads to the task that may have the run in a variable. */
function closing(link: WeakRef<Link>): () => void {
  return () => link.deref()?.close();
}
