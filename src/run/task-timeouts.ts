import { after, hasFakeTimers, nextTurn } from '../support/time.js';

/** Those whose time began in the same millisecond, and the same turn of the event loop. */
interface Alarm<T> {
  readonly at: number;
  readonly ms: number;
  readonly members: T[];
  waiting: number;
  readonly leave: () => void;
}

/** Timeouts for many, with one timer for all that start together. A timer costs more than a task does. */
export class Alarms<T> {
  readonly #ring: (member: T, ms: number) => void;
  #latest: Alarm<T> | undefined;
  #turn: Promise<void> | undefined;

  /** `ring` may be called for a member that has left, too. */
  constructor(ring: (member: T, ms: number) => void) {
    this.#ring = ring;
  }

  /** Sets an alarm. Returns what cancels it, which must be called at most once. */
  set(member: T, ms: number): () => void {
    // Fake timers can move on while the clock and the event loop do not.
    const at = hasFakeTimers() ? NaN : Date.now();
    const alarm = this.#latest?.at === at && this.#latest.ms === ms ? this.#latest : this.#create(at, ms);
    alarm.members.push(member);
    alarm.waiting++;
    return alarm.leave;
  }

  #create(at: number, ms: number): Alarm<T> {
    // A test may have stopped the clock.
    if (!this.#turn) this.#turn = nextTurn().then(() => (this.#turn = this.#latest = undefined));
    const retire = (): void => {
      if (this.#latest === alarm) this.#latest = undefined;
      stopClock?.();
    };
    const stopClock = after(ms, () => {
      retire();
      for (const member of alarm.members) this.#ring(member, ms);
    });
    const alarm: Alarm<T> = {
      at,
      ms,
      members: [],
      waiting: 0,
      leave: () => (--alarm.waiting === 0 ? retire() : undefined),
    };
    return (this.#latest = alarm);
  }
}
