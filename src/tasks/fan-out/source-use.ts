// In `forEach(files, (file) => forEach(file.rows, save), { retry })`, the second attempt may get the iterator that the
// first has read to its end. A fan-out over nothing succeeds, so the row that failed would never be saved.
import type { AttemptOfTask, TaskScope } from '../../collect/scope.js';
import { usedUpError } from '../../errors/used-up.js';
import type { Ending } from '../../run/ending.js';
import { warnOfSuspectUse } from '../../support/options/suspect-use.js';

/** What the attempts of one task have done to one source. The numbers are those of attempts. */
interface Past {
  firstToPull: number;
  /** The first whose fan-out over the source has failed or was cancelled, and that fan-out's error. */
  firstToFail: number;
  failure: Error | undefined;
  /** The fan-outs that have not ended. */
  readonly running: Set<Reading>;
}

/** One fan-out, as a part of one attempt around it. */
interface Reading {
  readonly attempt: number;
  readonly past: Past;
}

/** By source, and then by task. */
const pasts = new WeakMap<object, WeakMap<object, Past>>();

/** One fan-out's use of an iterator or a stream, inside tasks that may be retried. */
export class SourceUse {
  /** One for each such task around the fan-out. */
  readonly #readings: readonly Reading[];
  /** Set if the fan-out's result would be wrong without the items that an earlier attempt has taken. */
  readonly #spoiledBy: Past | undefined;
  #hasPulled = false;

  private constructor(readings: readonly Reading[], givesValues: boolean) {
    this.#readings = readings;
    this.#spoiledBy = readings.find((reading) => isSpoiled(reading, givesValues))?.past;
    for (const reading of readings) reading.past.running.add(reading);
  }

  /** Gives `undefined` if no task from `innermost` outward may be retried. */
  static begin(source: object, innermost: TaskScope | undefined, givesValues: boolean): SourceUse | undefined {
    const readings: Reading[] = [];
    for (let task = innermost; task; task = task.outer) {
      const { attempt } = task;
      if (attempt) readings.push({ attempt: attempt.number, past: pastOf(source, attempt) });
    }
    return readings.length > 0 ? new SourceUse(readings, givesValues) : undefined;
  }

  /** Whether an earlier attempt has taken items that this fan-out needs, unless the source starts afresh. */
  get isSpoiled(): boolean {
    return this.#spoiledBy !== undefined;
  }

  /** Called when the source has given its first item. */
  firstItemPulled(): void {
    this.#hasPulled = true;
    for (const { attempt, past } of this.#readings) past.firstToPull = Math.min(past.firstToPull, attempt);
    if (!this.isSpoiled) return;
    warnOfSuspectUse(
      'A retried task reads on from an iterator that an earlier attempt has read. ' +
        'Unless it starts afresh, the items which that attempt took are left out. Make it inside the task',
    );
  }

  /** Called when the fan-out has ended. Gives the error to reject with, if it has only succeeded for lack of items. */
  end({ error, cancellation }: Ending): Error | undefined {
    const isWhole = !error && !cancellation;
    for (const reading of this.#readings) {
      const { attempt, past } = reading;
      past.running.delete(reading);
      if (isWhole || attempt >= past.firstToFail) continue;
      past.firstToFail = attempt;
      past.failure = error;
    }
    return this.#spoiledBy && isWhole && !this.#hasPulled ? usedUpError(this.#spoiledBy.failure) : undefined;
  }
}

/** Work that an earlier attempt has done whole need not be done again, but its values are gone. */
function isSpoiled({ attempt, past }: Reading, givesValues: boolean): boolean {
  if (past.firstToFail < attempt || (givesValues && past.firstToPull < attempt)) return true;
  return [...past.running].some((other) => other.attempt < attempt);
}

function pastOf(source: object, { task }: AttemptOfTask): Past {
  const byTask = pasts.get(source) ?? new WeakMap<object, Past>();
  const past = byTask.get(task) ?? {
    firstToPull: Infinity,
    firstToFail: Infinity,
    failure: undefined,
    running: new Set(),
  };
  pasts.set(source, byTask);
  byTask.set(task, past);
  return past;
}
