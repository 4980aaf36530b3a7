// What can be known of a Node stream's place among others. Node has no public way to list where one is piped to.
import type { Duplex } from 'node:stream';
import { hasMethods, read } from '../support/untrusted.js';

/** A stream that can be written. What a readable one has may be missing. */
export type Stream = Duplex;

/** Whether a value is a Node stream that has a writable side. */
export function isWritableStream(value: unknown): value is Stream {
  return hasMethods(value, 'on', 'write', 'end');
}

/** Whether what is written to a stream comes out of it again. */
export function isTransform(stream: Stream): boolean {
  return hasMethods(stream, '_transform');
}

/** Whether a stream is stdin, stdout or stderr, which are needed until the exit. */
export function isStandard(stream: Stream): boolean {
  return stream === (process.stdout as unknown) || stream === (process.stderr as unknown) || read(stream, 'fd') === 0;
}

/** Whether anybody takes what comes out of a stream. */
export function isRead(stream: Stream): boolean {
  return (
    stream.readableFlowing === true ||
    destinationsOf(stream).length > 0 ||
    stream.listenerCount('data') + stream.listenerCount('readable') > 0
  );
}

/** The streams that one is piped to. */
export function destinationsOf(stream: Stream): Stream[] {
  return [read(read(stream, '_readableState'), 'pipes')].flat().filter(isWritableStream);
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
