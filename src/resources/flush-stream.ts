import type { Writable } from 'node:stream';
import { hasMethods } from '../support/untrusted.js';

/** Whether a value is a Node stream that can be written and not read, as a file's or a response is. */
export function isWriteOnly(value: unknown): value is Writable {
  return hasMethods(value, 'on', 'write', 'end') && !hasMethods(value, 'read');
}

/** Ends a stream, and resolves when all of it is written. It rejects if the stream fails, or has failed. */
export async function flushStream(stream: Writable): Promise<void> {
  // Whoever destroyed it without an error meant to.
  if (stream.destroyed && !stream.errored && !stream.writableEnded) return;
  // When these are files, they have no buffer, and are needed until the exit.
  if (stream === process.stdout || stream === process.stderr) return;
  const written = process.getBuiltinModule('node:stream/promises').finished(stream, { readable: false });
  if (!stream.writableEnded && !stream.destroyed) stream.end();
  await written;
}
