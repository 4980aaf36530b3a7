import { History } from './history.js';

/** A wait, as its poller sees it. */
export interface Polled {
  /** Whether it was last asked long enough ago. */
  readonly isDue: boolean;
  /** Asks the store, unless it is asking already. It never rejects. */
  ask(): Promise<'ended' | 'waiting' | 'unreachable' | 'busy'>;
}

const TICK_MS = 100;

/**
 * Asks for the jobs of one queue in turn, at a rate that does not grow with their number. Events bring most ends, but
 * miss a job that is drained, and whatever happens while their connection is being made.
 */
export class Poller {
  /** The next in turn comes first. */
  readonly #waits = new Set<Polled>();
  #timer: NodeJS.Timeout | undefined;
  #wasUnreachable = false;
  #history: WeakRef<History> | undefined;

  /** Held weakly: a batch of lookups shares one reading of the stream, and nothing is kept once they are done. */
  get history(): History {
    const history = this.#history?.deref() ?? new History();
    this.#history = new WeakRef(history);
    return history;
  }

  /** Adds a wait, and asks for it at once. */
  add(wait: Polled): void {
    this.#waits.add(wait);
    this.#timer ??= setInterval(() => this.#askNext(false), TICK_MS);
    void this.#ask(wait, false);
  }

  delete(wait: Polled): void {
    if (!this.#waits.delete(wait) || this.#waits.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  /** Asks for all, since events may have been missed. */
  askAll(): void {
    for (const wait of this.#waits) void this.#ask(wait, false);
  }

  #askNext(isUrgent: boolean): void {
    const [wait] = this.#waits;
    if (!wait) return;
    this.#waits.delete(wait);
    this.#waits.add(wait);
    if (isUrgent || wait.isDue) void this.#ask(wait, true);
  }

  async #ask(wait: Polled, isRepeat: boolean): Promise<void> {
    const answer = await wait.ask();
    if (answer === 'busy') return;
    const isBack = this.#wasUnreachable && answer !== 'unreachable';
    this.#wasUnreachable = answer === 'unreachable';
    if (isBack) this.askAll();
    // An end that the events missed is seldom the only one.
    else if (answer === 'ended' && isRepeat) for (let count = 0; count < 2; count++) this.#askNext(true);
  }
}
