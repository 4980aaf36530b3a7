import { History } from './history.js';

/** What asking for a job has shown. `busy` means that the last question is still open. */
export type Answer = 'ended' | 'waiting' | 'unreachable' | 'busy';

/** A wait, as its poller sees it. */
export interface Polled {
  /** Whether it was last asked long enough ago. */
  readonly isDue: boolean;
  /** Asks the store, unless it is asking already. It never rejects. */
  ask(): Promise<Answer>;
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
    this.#timer ??= setInterval(() => this.#askNextIfDue(), TICK_MS);
    void this.#ask(wait, 'at once');
  }

  delete(wait: Polled): void {
    if (!this.#waits.delete(wait) || this.#waits.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  /** Asks for all, since events may have been missed. */
  askAll(): void {
    for (const wait of this.#waits) void this.#ask(wait, 'at once');
  }

  #askNextIfDue(): void {
    const wait = this.#takeTurn();
    if (wait?.isDue) void this.#ask(wait, 'in turn');
  }

  #askNext(): void {
    const wait = this.#takeTurn();
    if (wait) void this.#ask(wait, 'in turn');
  }

  /** The wait whose turn it is. It goes to the back of the line. */
  #takeTurn(): Polled | undefined {
    const [wait] = this.#waits;
    if (!wait) return undefined;
    this.#waits.delete(wait);
    this.#waits.add(wait);
    return wait;
  }

  async #ask(wait: Polled, occasion: 'at once' | 'in turn'): Promise<void> {
    const answer = await wait.ask();
    if (answer === 'busy') return;
    const isBack = this.#wasUnreachable && answer !== 'unreachable';
    this.#wasUnreachable = answer === 'unreachable';
    if (isBack) {
      this.askAll();
    } else if (answer === 'ended' && occasion === 'in turn') {
      // An end that the events missed is seldom the only one. Asking two more for each finds the rest quickly.
      this.#askNext();
      this.#askNext();
    }
  }
}
