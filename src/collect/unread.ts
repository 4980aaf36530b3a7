import { type Batch, labelled, nest } from '../errors/batch.js';
import type { Entry } from '../errors/entry.js';
import { walkFrom } from '../errors/walk.js';
import { currentProcess } from '../support/platform.js';
import { read } from '../support/untrusted.js';
import { shared } from './scope.js';
import { asEntry, handOver } from './uncollected.js';

/** Hears that nobody can read a collector's errors any more. */
export interface OwnerWatcher {
  ownerLost(): void;
}

const LOOSENED_AT_ONCE = 16;

/** All that hold something. The process is listened to only while there are any. */
const pending = new Set<Unread>();
// Some edge runtimes have no finalizers.
const finalizers = globalThis.FinalizationRegistry && new FinalizationRegistry<() => void>((callback) => callback());

/** From now on, a failure of a group that nobody read makes the process exit with a failure. */
export function failOnUnreadGroups(): void {
  shared.failsOnUnreadGroups = true;
}

/**
 * The errors of one collector that nobody has seen. They go to `onUncollected` when their owner, the object through
 * which they could be read, is garbage collected, or when the process exits.
 */
export class Unread {
  /** Whether the owner is gone, so that what comes now surfaces at once. */
  isLost = false;
  readonly #label: string | undefined;
  readonly #ofGroup: boolean;
  /** Finalizers are dear, so until there is an error the owner is simply held. */
  #owner: { readonly target: object; readonly watcher: OwnerWatcher | undefined } | undefined;
  #isWatched = false;
  #watcher: WeakRef<OwnerWatcher> | undefined;
  #entries: Entry[] | undefined;
  #dropped = 0;
  /** How many of the entries have had their stacks read. */
  #loosened = 0;

  constructor(label: string | undefined, ofGroup: boolean) {
    this.#label = label;
    this.#ofGroup = ofGroup;
  }

  get isEmpty(): boolean {
    return this.#entries === undefined;
  }

  /** Names the owner, in place of the one before. */
  ownedBy(target: object, watcher?: OwnerWatcher): void {
    this.#owner = { target, watcher };
    if (this.#isWatched) this.#watchOwner();
  }

  add({ entries, dropped }: Batch): void {
    if (!this.#entries) {
      if (pending.size === 0) currentProcess()?.on?.('exit', surfaceAll);
      pending.add(this);
      this.#entries = [];
      this.#watchOwner();
    }
    this.#dropped += dropped;
    for (const entry of entries) this.#hold(entry, this.#entries);
    if (this.isLost || currentProcess()?._exiting) this.surface();
  }

  /** Says that they were all read. */
  clear(): void {
    if (this.isEmpty) return;
    this.#entries = undefined;
    this.#dropped = 0;
    this.#loosened = 0;
    pending.delete(this);
    if (pending.size === 0) currentProcess()?.off?.('exit', surfaceAll);
  }

  /** Says that there will be no more, and lets go of the owner. */
  close(): void {
    this.clear();
    this.#owner = undefined;
  }

  /** Gives them to `onUncollected`. */
  surface(): void {
    if (!this.#entries) return;
    const batch = nest(labelled(this.#label), { entries: this.#entries, dropped: this.#dropped });
    this.clear();
    if (this.#ofGroup && shared.failsOnUnreadGroups) process.exitCode ||= 1;
    handOver(asEntry(batch));
  }

  // Until its stack is read, an error holds every `this` and closure on it, and so often its own owner. Reading
  // costs more than a task does, so in a large batch it is done only for errors that outlive a garbage collection.
  #hold(entry: Entry, entries: Entry[]): void {
    if (entries.push(entry) <= LOOSENED_AT_ONCE) this.#loosen();
    else if (entries.length === this.#loosened + 1) finalizers?.register({}, this.#loosen.bind(this));
  }

  #loosen(): void {
    const errors = this.#entries?.slice(this.#loosened).map(({ error }) => error) ?? [];
    for (const error of walkFrom(errors)) read(error, 'stack');
    this.#loosened = this.#entries?.length ?? 0;
  }

  #watchOwner(): void {
    if (!this.#owner || !finalizers) return;
    const { target, watcher } = this.#owner;
    this.#owner = undefined;
    this.#isWatched = true;
    this.#watcher = watcher && new WeakRef(watcher);
    finalizers.unregister(this);
    finalizers.register(target, this.#lose.bind(this), this);
  }

  #lose(): void {
    this.isLost = true;
    this.surface();
    this.#watcher?.deref()?.ownerLost();
  }
}

function surfaceAll(): void {
  for (const unread of pending) unread.surface();
}
