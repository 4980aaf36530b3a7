import { type Batch, labelled, nest } from '../errors/batch.js';
import type { Entry } from '../errors/entry.js';
import { walkFrom } from '../errors/walk.js';
import { whenCollected } from '../support/finalizers.js';
import { currentProcess } from '../support/platform.js';
import { read } from '../support/untrusted.js';
import { holdLoosely } from './loose-entry.js';
import { shared } from './scope.js';
import { asEntry, handOver } from './uncollected.js';

/** How many of a collector's errors have their stacks read as they come. */
const STACKS_READ_AT_ONCE = 16;

/** Every `Unread` that has errors. The `exit` listener is there only while this is not empty. */
const pending = new Set<Unread>();
/** Whether `loosenAll` is set to be called after the next garbage collection. */
let awaitsCollection = false;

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
  /** Under `runMain`, only a group's unread errors fail the process. */
  readonly #kind: 'builder' | 'group';
  /** Finalizers are dear, so until there is an error the owner is simply held. */
  #owner: object | undefined;
  #isWatched = false;
  /** The entries that came since the last garbage collection. */
  #entries: Entry[] | undefined;
  /** The earlier entries, held so that they cannot keep the owner alive. */
  #older: (() => Entry)[] | undefined;
  #dropped = 0;

  constructor(label: string | undefined, kind: 'builder' | 'group') {
    this.#label = label;
    this.#kind = kind;
  }

  get isEmpty(): boolean {
    return this.#entries === undefined;
  }

  /** Names the owner, in place of the one before. */
  ownedBy(owner: object): void {
    this.#owner = owner;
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
    for (const entry of entries) {
      this.#entries.push(entry);
      if (this.#entries.length <= STACKS_READ_AT_ONCE) materializeStacks([entry]);
    }
    awaitsCollection ||= whenCollected({}, Unread.#loosenAll);
    if (this.isLost || currentProcess()?._exiting) this.surface();
  }

  /** Forgets the errors, because they were read. */
  clear(): void {
    if (this.isEmpty) return;
    this.#entries = undefined;
    this.#older = undefined;
    this.#dropped = 0;
    pending.delete(this);
    if (pending.size === 0) currentProcess()?.off?.('exit', surfaceAll);
  }

  /** Forgets the errors and the owner. Call it when no more errors can come. */
  close(): void {
    this.clear();
    this.#owner = undefined;
  }

  /** Gives the errors to the caller, who must not lose them. */
  take(): Batch {
    const entries = [...(this.#older?.map((recall) => recall()) ?? []), ...(this.#entries ?? [])];
    const batch = { entries, dropped: this.#dropped };
    this.clear();
    return batch;
  }

  /** Gives the errors to `onUncollected`. */
  surface(): void {
    if (this.isEmpty) return;
    if (this.#kind === 'group' && shared.failsOnUnreadGroups) process.exitCode ||= 1;
    handOver(asEntry(nest(labelled(this.#label), this.take())));
  }

  // Loosening an entry costs more than a task does, so it is done only for errors that outlive a garbage collection.
  static #loosenAll(this: void): void {
    awaitsCollection = false;
    for (const unread of pending) unread.#loosen();
  }

  #loosen(): void {
    const entries = this.#entries?.splice(0) ?? [];
    materializeStacks(entries);
    this.#older ??= [];
    for (const entry of entries) this.#older.push(holdLoosely(entry));
  }

  #watchOwner(): void {
    if (!this.#owner || !whenCollected(this.#owner, this.#lose.bind(this), this)) return;
    this.#owner = undefined;
    this.#isWatched = true;
  }

  #lose(): void {
    this.isLost = true;
    this.surface();
  }
}

function surfaceAll(): void {
  for (const unread of pending) unread.surface();
}

/** Until its stack is read, an error holds every `this` and closure on it, and so often its own owner. */
function materializeStacks(entries: readonly Entry[]): void {
  const errors = entries.flatMap(({ error, earlier = [] }) => [error, ...earlier]);
  for (const error of walkFrom(errors)) read(error, 'stack');
}
