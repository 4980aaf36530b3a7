import type { Readable } from 'node:stream';
import { invalidArgument } from '../../support/options/checks.js';
import { nextTurn } from '../../support/time.js';
import { hasMethods, read } from '../../support/untrusted.js';
import type { Source } from '../options.js';

/** Throws unless `items` can be iterated. */
export function checkSource(items: unknown): void {
  if (isAsyncSource(items) || typeof read(items, Symbol.iterator) === 'function') return;
  throw invalidArgument('items', 'an iterable or an async iterable', items);
}

/** Whether a source gives its items by promises. */
export function isAsyncSource(items: unknown): boolean {
  return typeof read(items, Symbol.asyncIterator) === 'function';
}

function isNodeStream(source: unknown): source is Readable {
  return hasMethods(source, 'on', 'pipe', 'destroy');
}

function isWebStream<T>(source: unknown): source is ReadableStream<T> {
  return read(source, Symbol.toStringTag) === 'ReadableStream';
}

/** Whether a source is a Node stream or a web stream. Those read ahead, and close what they read in their own time. */
export function isStream(source: unknown): boolean {
  return isNodeStream(source) || isWebStream(source);
}

/** Whether a source is known to give each item once, however often it is iterated. */
export function isOneShot(source: unknown): source is object {
  const tag = read(source, Symbol.toStringTag);
  return isStream(source) || (typeof tag === 'string' && /Generator$| Iterator$|^Iterator Helper$/.test(tag));
}

/** An iterator over a source, which `closeSource` can close while it waits, if the source allows that at all. */
export function openSource<T>(source: Source<T>): Iterator<T> | AsyncIterator<T> {
  if (!isAsyncSource(source)) return (source as Iterable<T>)[Symbol.iterator]();
  // The first pull may have to wait for a slot. Until then nothing listens, and an error would crash the process.
  if (isNodeStream(source)) source.on('error', () => {});
  return isWebStream<T>(source) ? openWebStream(source) : (source as AsyncIterable<T>)[Symbol.asyncIterator]();
}

/** A web stream's own iterator cannot be closed during a read, but its reader can. */
function openWebStream<T>(stream: ReadableStream<T>): AsyncIterator<T> {
  const reader = stream.getReader();
  const unlock = (): void => reader.releaseLock();
  // Not as soon as it closes or fails: only a reader that has the lock learns which of the two it was.
  const next = async (): Promise<IteratorResult<T>> => {
    let step: IteratorResult<T> | undefined;
    try {
      step = (await reader.read()) as IteratorResult<T>;
      return step;
    } finally {
      if (step?.done !== false) unlock();
    }
  };
  return {
    next,
    return: () =>
      reader
        .cancel()
        .finally(unlock)
        .then(() => ({ done: true, value: undefined })),
  };
}

/** Whether an iterator is the language's own over a collection, and so has an end, and does nothing but give items. */
export function isOverCollection(iterator: unknown): boolean {
  return /^(Array|Map|Set|String) Iterator$/.test(String(read(iterator, Symbol.toStringTag)));
}

/** Closes a source before its end. If it has failed, and no pull is under way to tell of that, this rejects. */
export async function closeSource<T>(
  source: Source<T>,
  iterator: Iterator<T> | AsyncIterator<T>,
  isPulling: boolean,
): Promise<void> {
  const failure = isNodeStream(source) && !isPulling ? source.errored : undefined;
  // A Node stream's iterator is a generator, which cannot return while it waits, so the stream is closed directly.
  if (isNodeStream(source)) source.destroy();
  await iterator.return?.();
  // Its `close` event comes a tick later.
  if (isNodeStream(source)) await nextTurn();
  if (failure) throw failure;
}
