import type { Readable } from 'node:stream';
import { abortable } from 'abort-controller-x/lib/abortable.js';
import { addToContext } from '../collect/context.js';
import { toError } from '../errors/normalize.js';
import { invalidArgument } from '../support/checks.js';
import { nextTurn } from '../support/time.js';
import { hasMethods, read } from '../support/untrusted.js';
import type { Source } from './options.js';

/** Who takes the items. */
export interface Sink<T> {
  /** Resolves when there is room for an item, or the work was cancelled. */
  ready(): Promise<void>;
  push(item: T): void;
}

/** Throws unless `items` can be iterated. */
export function checkSource(items: unknown): void {
  if (isAsync(items) || typeof read(items, Symbol.iterator) === 'function') return;
  throw invalidArgument('items', 'an iterable or an async iterable', items);
}

/** Moves items from a source to a sink, one for each time that there is room, and closes the source on abort. */
export async function feed<T>(source: Source<T>, sink: Sink<T>, signal: AbortSignal): Promise<void> {
  if (isAsync(source)) return await feedAsync(source as AsyncIterable<T>, sink, signal);
  const iterator = (source as Iterable<T>)[Symbol.iterator]();
  for (await sink.ready(); !signal.aborted; await sink.ready()) {
    const step = iterator.next();
    if (step.done) return;
    sink.push(step.value);
  }
  iterator.return?.();
}

async function feedAsync<T>(source: AsyncIterable<T>, sink: Sink<T>, signal: AbortSignal): Promise<void> {
  const iterator = open(source);
  const pull = async (): Promise<boolean> => {
    for (await sink.ready(); !signal.aborted; await sink.ready()) {
      const step = await iterator.next();
      if (step.done) return true;
      sink.push(step.value);
    }
    return false;
  };

  const pulling = pull();
  try {
    if (await abortable(signal, pulling)) return;
  } catch (error) {
    if (!signal.aborted) throw error;
  }

  // A generator that is waiting inside `next` cannot return before that wait is over, which may be never. So the
  // closing is awaited only if the pull comes back promptly. Either way, what the two throw is reported.
  const closing = close(source, iterator).catch(reportUnlessClosed);
  const pulled = pulling.catch(reportUnlessClosed).then(() => true);
  if (await Promise.race([pulled, nextTurn()])) await closing;
}

function isAsync(items: unknown): boolean {
  return typeof read(items, Symbol.asyncIterator) === 'function';
}

function isNodeStream(source: unknown): source is Readable {
  return hasMethods(source, 'on', 'pipe', 'destroy');
}

function open<T>(source: AsyncIterable<T>): AsyncIterator<T> {
  // The first pull may have to wait for a slot. Until then nothing listens, and an error would crash the process.
  if (isNodeStream(source)) source.on('error', () => {});
  if (read(source, Symbol.toStringTag) !== 'ReadableStream') return source[Symbol.asyncIterator]();
  // A web stream's own iterator cannot be closed during a read, but its reader can.
  const reader = (source as ReadableStream<T>).getReader();
  const unlock = (): void => reader.releaseLock();
  void reader.closed.then(() => nextTurn()).then(unlock, unlock);
  return {
    next: () => reader.read() as Promise<IteratorResult<T>>,
    return: () => reader.cancel().then(() => ({ done: true, value: undefined })),
  };
}

async function close<T>(source: AsyncIterable<T>, iterator: AsyncIterator<T>): Promise<void> {
  // A Node stream's iterator is such a generator, so the stream is closed directly.
  if (isNodeStream(source)) source.destroy();
  await iterator.return?.();
}

function reportUnlessClosed(error: unknown): void {
  if (read(error, 'code') !== 'ERR_STREAM_PREMATURE_CLOSE') addToContext(toError(error));
}
