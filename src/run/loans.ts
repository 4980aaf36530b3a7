// A task that waits for a run lends it its slot of a shared limiter. Otherwise the outer tasks could hold every slot
// while they wait for inner ones, which would never start.
import type { LimitFunction } from 'p-limit';
import type { TaskScope } from '../collect/scope.js';

interface Stream {
  /** The task that asked for a value last. */
  readonly reader: TaskScope | undefined;
}

/** The streams whose readers are being asked. A stream's own task may be its reader, which would ask the stream again. */
const asking = new Set<Stream>();

/** The slot of `innermost`, or else of the nearest task around it that holds one of `limit`. */
export function loanFromTasks(innermost: TaskScope | undefined, limit: LimitFunction): LimitFunction | undefined {
  for (let task = innermost; task; task = task.outer) {
    const loan = task.lend(limit);
    if (loan) return loan;
  }
  return undefined;
}

/** `loanFromTasks`, starting at the task that reads a stream. */
export function loanFromReader(stream: Stream, limit: LimitFunction): LimitFunction | undefined {
  if (!stream.reader || asking.has(stream)) return undefined;
  asking.add(stream);
  try {
    return loanFromTasks(stream.reader, limit);
  } finally {
    asking.delete(stream);
  }
}
