import { createEntry, type Entry, isMultiError, type Place } from './entry.js';
import { toError } from './normalize.js';

/** Errors on their way to a collector. Unlike a MultiError it may be empty, and costs no message or stack. */
export interface Batch {
  readonly entries: readonly Entry[];
  readonly dropped: number;
  /** The `first` of the MultiError that it comes from. Default: its first entry. */
  readonly first?: Error | undefined;
  /** Whether the collector that it is on its way to has passed it to its `onError` already. */
  readonly wasHeard?: boolean | undefined;
}

/** No errors. */
export const NOTHING: Batch = { entries: [], dropped: 0 };

/** No label, index or meta. */
export const NOWHERE: Place = { path: [] };

/** The place that is just this label, if there is one. */
export function labelled(label: string | undefined): Place {
  return label === undefined || label === '' ? NOWHERE : { path: [label] };
}

/** Any value as a batch. A MultiError gives its entries, under its label. */
export function unpack(value: unknown): Batch {
  if (isMultiError(value)) return nest(labelled(value.label), value);
  return { entries: [createEntry(toError(value), NOWHERE)], dropped: 0 };
}

/** Moves a batch under a place: the path grows at the front, the outer numbers win, and the inner meta wins. */
export function nest(place: Place, batch: Batch): Batch {
  if (place === NOWHERE) return batch;
  const entries = batch.entries.map(({ error, path, index, meta, attempts, earlier, retryCancelled, excessiveWait }) =>
    createEntry(error, {
      path: path.length > 0 ? [...place.path, ...path] : place.path,
      index: place.index ?? index,
      meta: place.meta && meta ? { ...place.meta, ...meta } : (meta ?? place.meta),
      attempts: place.attempts ?? attempts,
      earlier,
      retryCancelled: place.retryCancelled ?? retryCancelled,
      excessiveWait: place.excessiveWait ?? excessiveWait,
    }),
  );
  return { entries, dropped: batch.dropped, first: batch.first, wasHeard: batch.wasHeard };
}

/** The batch without the errors that `unwanted` picks. Dropped errors cannot be judged, so they stay. */
export function without({ entries, dropped, first }: Batch, unwanted: (error: Error) => boolean): Batch {
  const kept = entries.filter((entry) => !unwanted(entry.error));
  const isFirstKept = kept.length === entries.length || kept.some(({ error }) => error === first);
  return { entries: kept, dropped, first: isFirstKept ? first : undefined };
}

/** Several batches as one, in order. */
export function merge(batches: readonly Batch[]): Batch {
  const [first = NOTHING] = batches;
  return {
    // `flatMap` is many times slower than a copy.
    entries: batches.length > 1 ? batches.flatMap((batch) => batch.entries) : [...first.entries],
    dropped: batches.reduce((sum, batch) => sum + batch.dropped, 0),
  };
}

/** The error of a batch that came first. */
export function firstOf({ entries, first }: Batch): Error | undefined {
  return first ?? entries[0]?.error;
}

/** How many errors a batch stands for. */
export function sizeOf({ entries, dropped }: Batch): number {
  return entries.length + dropped;
}
