// What can be known of a stream's state, and of its place among others. Many streams are not Node's own, and not even
// Node has a public way to list where one is piped to.
import type { Duplex } from 'node:stream';
import { hasMethods, isObject, isThenable, keysOf, read } from '../support/untrusted.js';

/** A stream that can be ended. Either side may be missing, and in another library's stream almost anything. */
export type Stream = Duplex & { finalize?(): unknown };

/** How many properties of one object are searched for a destination. A buffer can have any number. */
const MAX_SEARCHED = 100;

/** Whether a value is a stream that has a writable side, or is an archive or a document. */
export function isEndableStream(value: unknown): value is Stream {
  return hasMethods(value, 'on', 'write', 'end') || hasMethods(value, 'on', 'pipe', 'finalize') || isDocument(value);
}

/** Whether a value is a readable stream that is filled by methods of its own and then ended, as a PDF of pdfkit is. */
export function isDocument(value: unknown): boolean {
  const isReadOnly = isObject(read(value, '_readableState')) && !hasMethods(value, 'write');
  return isReadOnly && hasMethods(value, 'on', 'pipe', 'end') && !hasMethods(value, 'finalize');
}

/** Whether a stream ends by `finalize`, as an archive does. On a promise, such as a zx process, that method settles it. */
function canFinalize(stream: Stream): stream is Stream & { finalize(): unknown } {
  return hasMethods(stream, 'finalize') && !isThenable(stream);
}

/** Whether what is put into a stream comes out of it again. One that has no state for reading has only one buffer. */
export function isTransform(stream: Stream): boolean {
  if (hasMethods(stream, '_transform') || isDocument(stream)) return true;
  if (hasMethods(stream, 'pipe') && canFinalize(stream)) return true;
  return hasMethods(stream, 'read') && !read(stream, '_readableState');
}

/** Whether a stream's `end` was called, or `undefined` if the stream does not show that. */
export function wasEnded(stream: Stream): boolean | undefined {
  if (isDocument(stream)) {
    // pdfkit sets `_ended` while it waits for images, and pushes its end only after them.
    return read(read(stream, '_readableState'), 'ended') === true || read(stream, '_ended') === true;
  }
  if (typeof stream.writableEnded === 'boolean') return stream.writableEnded;
  // readable-stream 3, and so winston, has only the state.
  const state = read(stream, '_writableState');
  if (state) {
    const ending = read(state, 'ending');
    return typeof ending === 'boolean' ? ending : undefined;
  }
  return typeof stream.writable === 'boolean' ? !stream.writable : undefined;
}

/** Ends a stream, unless it is known to have been ended. */
export function end(stream: Stream): void {
  if (stream.destroyed || wasEnded(stream)) return;
  if (!canFinalize(stream)) {
    stream.end();
  } else if (!wasFinalized(stream)) {
    // An archive writes to its own writable side, so `end` would cut it short. A failure comes as an event too.
    Promise.resolve(stream.finalize()).catch(() => {});
  }
}

/** A second `finalize` is an error. Archives note the first in a flag, under names such as `_finalizing`. */
function wasFinalized(archive: Stream): boolean {
  return [archive, read(archive, '_state')]
    .filter(isObject)
    .some((holder) => keysOf(holder).some((key) => /^_?finaliz/.test(key) && read(holder, key) === true));
}

/** Whether a stream is stdin, stdout or stderr, which are needed until the exit. */
export function isStandard(stream: Stream): boolean {
  return stream === (process.stdout as unknown) || stream === (process.stderr as unknown) || read(stream, 'fd') === 0;
}

/** Whether a stream does not show if anybody reads it, as those of streamx and minipass do not. */
export function isOpaque(stream: Stream): boolean {
  return stream.readableFlowing === undefined;
}

/** Whether anybody may be taking what comes out of a stream. */
export function isRead(stream: Stream): boolean {
  if (isOpaque(stream) || stream.readableFlowing === true) return true;
  return destinationsOf(stream).length > 0 || countReaders(stream) > 0;
}

/** Whether something takes what comes out of a stream that is not one of its destinations, such as a generator. */
export function hasUnknownReader(stream: Stream): boolean {
  const known = destinationsOf(stream).length;
  return known === 0 || countReaders(stream) > known;
}

/** The streams that one is piped to. Other libraries keep them elsewhere than Node does, but never far away. */
export function destinationsOf(stream: Stream): Stream[] {
  const state = read(stream, '_readableState');
  if (!isOpaque(stream)) return [read(state, 'pipes')].flat().filter(isEndableStream);
  // streamx keeps its destination in its state, and minipass keeps an array of objects that each hold one.
  const near = state ? valuesOf(state) : valuesOf(stream).filter(Array.isArray).flatMap(valuesOf).flatMap(valuesOf);
  return [...new Set(near)].filter((each): each is Stream => each !== stream && isEndableStream(each));
}

function valuesOf(holder: unknown): unknown[] {
  if (!isObject(holder) || ArrayBuffer.isView(holder)) return [];
  if (Array.isArray(holder)) return holder.slice(0, MAX_SEARCHED);
  return Reflect.ownKeys(holder)
    .slice(0, MAX_SEARCHED)
    .map((key) => read(holder, key));
}

function countReaders(stream: Stream): number {
  return stream.listenerCount('data') + stream.listenerCount('readable');
}

/** A stream, and all that what is written to it passes through. */
export function downstreamOf(stream: Stream): Set<Stream> {
  const streams = new Set([stream]);
  for (const each of streams) {
    if (!isTransform(each)) continue;
    for (const next of destinationsOf(each)) streams.add(next);
  }
  return streams;
}
