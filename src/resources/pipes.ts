// What can be known of a stream's state, and of its place among others. Many streams are not Node's own, and not even
// Node has a public way to list where one is piped to.
import type { Duplex } from 'node:stream';
import { hasMethods, isObject, keysOf, read } from '../support/untrusted.js';

/** A stream that can be written. What a readable one has may be missing, and in another library's almost anything. */
export type Stream = Duplex & { finalize?(): unknown };

/** How many properties of one object are searched for a destination. A buffer can have any number. */
const MAX_SEARCHED = 100;

/** Whether a value is a stream that has a writable side, or is an archive, which is filled by methods of its own. */
export function isWritableStream(value: unknown): value is Stream {
  return hasMethods(value, 'on', 'write', 'end') || hasMethods(value, 'on', 'pipe', 'finalize');
}

/** Whether what is written to a stream comes out of it again. One that has no state for reading has only one buffer. */
export function isTransform(stream: Stream): boolean {
  if (hasMethods(stream, '_transform') || hasMethods(stream, 'pipe', 'finalize')) return true;
  return hasMethods(stream, 'read') && !read(stream, '_readableState');
}

/** Whether a stream was told that no more is coming, or `undefined` if it does not say. */
export function wasEnded(stream: Stream): boolean | undefined {
  const state = read(stream, '_writableState');
  const said = [
    stream.writableEnded,
    read(state, 'ending'),
    state || typeof stream.writable !== 'boolean' ? undefined : !stream.writable,
  ];
  return said.find((each): each is boolean => typeof each === 'boolean');
}

/** Tells a stream that no more is coming, unless it is known to have been told. */
export function end(stream: Stream): void {
  if (stream.destroyed || wasEnded(stream)) return;
  if (!stream.finalize) return void stream.end();
  // An archive writes to its own writable side, so `end` would cut it short. A second `finalize` is an error.
  const isFlagSet = (holder: unknown): boolean =>
    isObject(holder) && keysOf(holder).some((key) => /^_?finaliz/.test(key) && read(holder, key) === true);
  // Its failure comes as an event too.
  if (!isFlagSet(stream) && !isFlagSet(read(stream, '_state'))) Promise.resolve(stream.finalize()).catch(() => {});
}

/** Whether a stream is stdin, stdout or stderr, which are needed until the exit. */
export function isStandard(stream: Stream): boolean {
  return stream === (process.stdout as unknown) || stream === (process.stderr as unknown) || read(stream, 'fd') === 0;
}

/** Whether a stream does not say if anybody reads it. */
export function isOpaque(stream: Stream): boolean {
  return stream.readableFlowing === undefined;
}

/** Whether anybody may be taking what comes out of a stream. */
export function isRead(stream: Stream): boolean {
  return (
    isOpaque(stream) || stream.readableFlowing === true || destinationsOf(stream).length > 0 || listenersOf(stream) > 0
  );
}

/** Whether something takes what comes out of a stream that is not one of its destinations, such as a generator. */
export function hasUnknownReader(stream: Stream): boolean {
  const known = destinationsOf(stream).length;
  return known === 0 || listenersOf(stream) > known;
}

/** The streams that one is piped to. Other libraries keep them elsewhere than Node does, but never far away. */
export function destinationsOf(stream: Stream): Stream[] {
  const state = read(stream, '_readableState');
  if (!isOpaque(stream)) return [read(state, 'pipes')].flat().filter(isWritableStream);
  const near = state ? valuesOf(state) : valuesOf(stream).filter(Array.isArray).flatMap(valuesOf).flatMap(valuesOf);
  return [...new Set(near)].filter((each): each is Stream => each !== stream && isWritableStream(each));
}

function valuesOf(holder: unknown): unknown[] {
  if (!isObject(holder) || ArrayBuffer.isView(holder)) return [];
  if (Array.isArray(holder)) return holder.slice(0, MAX_SEARCHED);
  return Reflect.ownKeys(holder)
    .slice(0, MAX_SEARCHED)
    .map((key) => read(holder, key));
}

function listenersOf(stream: Stream): number {
  return stream.listenerCount('data') + stream.listenerCount('readable');
}

/** A stream, and all that what is written to it passes through. */
export function downstreamOf(stream: Stream): Set<Stream> {
  const streams = new Set([stream]);
  for (const each of streams) if (isTransform(each)) for (const next of destinationsOf(each)) streams.add(next);
  return streams;
}

/** A text that changes while bytes move through these streams, also within one large write to a socket. */
export function progressOf(streams: Iterable<Stream>): string {
  return Array.from(streams, (stream) => [
    stream.writableLength,
    stream.readableLength,
    read(stream, 'bytesWritten'),
    read(read(stream, '_handle'), 'writeQueueSize'),
    read(read(read(stream, '_handle'), '_parent'), 'writeQueueSize'),
  ]).join();
}
