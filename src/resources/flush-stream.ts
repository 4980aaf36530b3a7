import { nextTurn, within } from '../support/time.js';
import { hasMethods, isThenable, read } from '../support/untrusted.js';
import {
  destinationsOf,
  end,
  hasUnknownReader,
  isDocument,
  isOpaque,
  isRead,
  isStandard,
  isTransform,
  type Stream,
  wasEnded,
} from './pipes.js';
import { type Siblings, upstreamOf } from './siblings.js';

/** How long a socket's peer gets to close its side. */
const LINGER_MS = 1000;

/** Ends a stream, and resolves when all that was written to it has arrived. It rejects if the stream fails. */
export async function flushStream(stream: Stream, siblings: Siblings): Promise<void> {
  if (isStandard(stream) || !mayHoldBytes(stream)) return;
  // This listens for errors, so that one which comes during the next step is no crash. The last step throws it.
  written(stream).catch(() => {});
  if (!wasEnded(stream)) await flushUpstream(stream, siblings);
  await endAndDrain(stream, siblings);
  // A stream that is a promise too, such as a zx process, may work on after its input has ended.
  if (isThenable(stream)) await stream;
}

/** Disposes of a duplex that was flushed. */
export async function closeStream(stream: Stream): Promise<void> {
  if (isSocketThatHasSent(stream)) await closeAfterPeer(stream);
  else if (hasMethods(stream, Symbol.asyncDispose)) await stream[Symbol.asyncDispose]();
  else stream.destroy();
}

function isSocketThatHasSent(stream: Stream): boolean {
  return hasMethods(stream, 'setNoDelay') && stream.writableFinished && Number(read(stream, 'bytesWritten')) > 0;
}

/** A socket that is closed while its peer still sends is reset, and that drops what the kernel has not sent yet. */
async function closeAfterPeer(socket: Stream): Promise<void> {
  if (!isRead(socket)) socket.resume();
  if (!socket.destroyed) await within(LINGER_MS, new Promise((resolve) => socket.once('close', resolve)));
  socket.destroy();
}

function mayHoldBytes(stream: Stream): boolean {
  // Whoever destroyed a write-only stream without an error, and without ending it, meant to drop its bytes.
  if (!hasMethods(stream, 'read')) return !stream.destroyed || Boolean(stream.errored) || wasEnded(stream) === true;
  const isPiped = isTransform(stream) && destinationsOf(stream).length > 0;
  // A stream destroys itself once it is read to its end, while its file may still be writing. One that has failed
  // throws when it is disposed of.
  if (stream.destroyed) return isPiped && stream.readableEnded;
  if (isDocument(stream)) return isPiped;
  return isTransform(stream) ? isRead(stream) : !stream.writableFinished;
}

/** After `gzip.pipe(file)`, ending the file first would cut off all that gzip still holds. */
async function flushUpstream(stream: Stream, siblings: Siblings): Promise<void> {
  // `() => gzip.end()` is known to be a stream only once it was called.
  await nextTurn();
  for (const source of upstreamOf(stream, siblings)) {
    const drained = siblings.comesLater(source) ? endAndDrain(source, siblings) : drain(source, siblings);
    // The source's own stop records its failure.
    await drained.catch(() => {});
  }
}

async function endAndDrain(stream: Stream, siblings: Siblings): Promise<void> {
  const drained = drain(stream, siblings);
  // If `end` throws, that is the failure, and nobody waits for this.
  drained.catch(() => {});
  end(stream);
  await drained;
}

/** Waits for a stream's end to pass through it, and through those that it ends in turn. */
async function drain(stream: Stream, siblings: Siblings): Promise<void> {
  if (!isTransform(stream)) {
    await written(stream);
    disposeOfSink(stream);
    return;
  }
  if (hasUnknownReader(stream)) siblings.onLostTrack?.();
  const destinations = destinationsOf(stream).filter((each) => !isStandard(each));
  await passedOn(stream, destinations);
  // `pipe(file, { end: false })` leaves its destination open.
  const ending = destinations.filter((each) => wasEnded(each) !== false || each.destroyed);
  for (const destination of ending) {
    try {
      await drain(destination, siblings);
    } catch (error) {
      // A sibling's own stop records its failure.
      if (!siblings.streams.has(destination)) throw error;
    }
  }
}

/** Resolves when all has come out of a transform, or nothing is left to take it. */
function passedOn(transform: Stream, destinations: readonly Stream[]): Promise<void> {
  return new Promise((resolve, reject) => {
    // A destination that fails is unpiped, and then the end would never come through.
    const resolveIfUnread = (): void => {
      if (!isRead(transform)) resolve();
    };
    for (const destination of destinations) {
      destination.once('unpipe', resolveIfUnread);
      written(destination).catch(() => {
        if (isOpaque(transform)) resolve();
      });
    }
    writtenAndRead(transform).then(resolve, reject);
    resolveIfUnread();
  });
}

/** With `autoClose: false`, a stream keeps its FileHandle from closing. A bare descriptor is its owner's to close. */
function disposeOfSink(stream: Stream): void {
  const hasHandle = Object.getOwnPropertySymbols(stream).some(
    (key) => key.description === 'kHandle' && read(stream, key),
  );
  const keepsDescriptor = read(stream, 'autoClose') === false && !hasHandle;
  // An HTTP request or response has no such state, and shares its socket.
  if (read(stream, '_writableState') && !hasMethods(stream, 'read') && !keepsDescriptor) stream.destroy?.();
}

function written(stream: Stream): Promise<void> {
  return process.getBuiltinModule('node:stream/promises').finished(stream, { readable: false });
}

function writtenAndRead(stream: Stream): Promise<void> {
  return process.getBuiltinModule('node:stream/promises').finished(stream, { readable: true });
}
