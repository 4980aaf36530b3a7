// So many of either sign put the blame on the items.
const MAX_OVERTAKEN = 8;
const MAX_PASSED_OVER = 4;
/** A server that refuses so many new items in a row, and at least as many as run, is closed to all. */
const MIN_CLOSED_ROW = 8;

/** One call, as far as the call after it needs to know. */
interface Call {
  isRefusedRetry: boolean;
}

/** How things stand at a refusal. */
interface Moment {
  readonly callNumber: number;
  readonly newestCallNumber: number;
  /** How many of the lane's calls run. */
  readonly running: number;
}

/** What is known of one task. */
interface Trace {
  readonly call: Call;
  /** The call that began just before its latest. */
  readonly callBefore: Call | undefined;
  /** If it was ever refused: the number of the lane's newest call at its latest refusal. */
  refusedAt: number | undefined;
}

/**
 * Notices a server that refuses some items however slowly they come, such as those of a customer who is over a limit.
 * There are two signs of that:
 *
 * - A retry is _overtaken_: it is refused although a call that began after its previous refusal has succeeded. Under a
 *   real quota that happens to a crowd of retries whenever a window is used up. So it counts only until the server has
 *   shown that it has a quota.
 * - A retry is _passed over_: it is refused, and the very next call, of a new item, succeeds.
 *
 * A server shows that it has a quota, and so undoes both, when it lets a retry in or refuses a long row of new items.
 */
export class ItemFaults {
  readonly #traces = new WeakMap<object, Trace>();
  #newestCall: Call | undefined;
  #newestSuccess = 0;
  #hasSeenQuota = false;
  #overtaken = 0;
  #passedOver = 0;
  /** The new items that were refused with no success after the first of them, and the number of that call. */
  #refusedRow: { length: number; readonly firstCall: number } | undefined;

  /** Whether the refusals are the items' fault, so that slowing down is no use. */
  get areToBlame(): boolean {
    return this.#overtaken >= MAX_OVERTAKEN || this.#passedOver >= MAX_PASSED_OVER;
  }

  started(task: object): void {
    const call = { isRefusedRetry: false };
    this.#traces.set(task, { call, callBefore: this.#newestCall, refusedAt: this.#traces.get(task)?.refusedAt });
    this.#newestCall = call;
  }

  succeeded(task: object, callNumber: number): void {
    const trace = this.#traces.get(task);
    this.#newestSuccess = Math.max(this.#newestSuccess, callNumber);
    if (this.#refusedRow && callNumber >= this.#refusedRow.firstCall) this.#refusedRow = undefined;
    if (trace?.refusedAt !== undefined) this.#quotaSeen();
    else if (trace?.callBefore?.isRefusedRetry) this.#passedOver++;
  }

  refused(task: object, { callNumber, newestCallNumber, running }: Moment): void {
    // A call that began before the lane had a pace has left no trace.
    const trace = this.#traces.get(task) ?? {
      call: { isRefusedRetry: false },
      callBefore: undefined,
      refusedAt: undefined,
    };
    if (trace.refusedAt === undefined) {
      this.#refusedRow ??= { length: 0, firstCall: callNumber };
      this.#refusedRow.length++;
      if (this.#refusedRow.length >= Math.max(MIN_CLOSED_ROW, running)) this.#quotaSeen();
    } else {
      trace.call.isRefusedRetry = true;
      if (!this.#hasSeenQuota && this.#newestSuccess > trace.refusedAt) this.#overtaken++;
    }
    trace.refusedAt = newestCallNumber;
    this.#traces.set(task, trace);
  }

  #quotaSeen(): void {
    this.#hasSeenQuota = true;
    this.#overtaken = 0;
    this.#passedOver = 0;
  }
}
