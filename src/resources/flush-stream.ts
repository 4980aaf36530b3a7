import { timeoutError } from '../errors/reasons.js';
import { after, nextTurn, within } from '../support/time.js';
import { hasMethods, read } from '../support/untrusted.js';
import {
  destinationsOf,
  downstreamOf,
  end,
  hasUnknownReader,
  isOpaque,
  isRead,
  isStandard,
  isTransform,
  progressOf,
  type Stream,
  wasEnded,
} from './pipes.js';

/** The streams that one group or shutdown stops. One of them may be piped to another. */
export interface Siblings {
  readonly streams: Set<Stream>;
  /** Whether a stream's own turn comes only after that of the one being stopped. */
  comesLater(stream: Stream): boolean;
  /** Hears that bytes have gone where they cannot be followed, and so may still be on their way. */
  onLostTrack?(): void;
}

/** How long a socket's peer gets to close its side. */
const LINGER_MS = 1000;
const MAX_STALL_MS = 5000;
const STALL_CHECKS = 10;

/** Ends a stream, and resolves when all that was written to it has arrived. It rejects if the stream fails. */
export async function flushStream(stream: Stream, siblings: Siblings): Promise<void> {
  if (isStandard(stream) || !mayHoldBytes(stream)) return;
  // Errors are heard from here on, and told below.
  finished(stream).catch(() => {});
  if (!wasEnded(stream)) await flushUpstream(stream, siblings);
  await endAndDrain(stream, siblings);
}

/** Disposes of a duplex that was flushed. */
export async function closeStream(stream: Stream): Promise<void> {
  // A socket that is closed while its peer still talks is reset, and that drops what the kernel has not sent yet.
  if (hasMethods(stream, 'setNoDelay') && stream.writableFinished && Number(read(stream, 'bytesWritten')) > 0) {
    if (!isRead(stream)) stream.resume();
    if (!stream.destroyed) await within(LINGER_MS, new Promise((resolve) => stream.once('close', resolve)));
    return void stream.destroy();
  }
  if (hasMethods(stream, Symbol.asyncDispose)) await stream[Symbol.asyncDispose]();
  else stream.destroy();
}

/** `flushing`, but if no byte moves for five seconds, it destroys the stream and rejects. */
export function unlessStalled(stream: Stream, siblings: Siblings, flushing: Promise<void>): Promise<void> {
  const streams = new Set([stream, ...upstreamOf(stream, siblings)].flatMap((each) => [...downstreamOf(each)]));
  let stopClock: (() => void) | undefined;
  return new Promise<void>((resolve, reject) => {
    const check = (before: string | undefined, checksLeft: number): void => {
      const now = progressOf(streams);
      const left = now === before ? checksLeft - 1 : STALL_CHECKS;
      if (left > 0) return void (stopClock = after(MAX_STALL_MS / STALL_CHECKS, () => check(now, left)));
      reject(timeoutError(MAX_STALL_MS, ' in which the stream wrote nothing, so the rest of it is lost'));
      stream.destroy();
    };
    check(undefined, STALL_CHECKS);
    flushing.then(resolve, reject);
  }).finally(() => stopClock?.());
}

function mayHoldBytes(stream: Stream): boolean {
  // Whoever destroyed it without an error meant to. A duplex that has failed says so when it is disposed of.
  if (!hasMethods(stream, 'read')) return !stream.destroyed || Boolean(stream.errored) || wasEnded(stream) === true;
  if (stream.destroyed) return false;
  return isTransform(stream) ? isRead(stream) : !stream.writableFinished;
}

/** After `gzip.pipe(file)`, ending the file first would cut off all that gzip still holds. */
async function flushUpstream(stream: Stream, siblings: Siblings): Promise<void> {
  // `() => gzip.end()` is known to be a stream only once it was called.
  await nextTurn();
  for (const source of upstreamOf(stream, siblings)) {
    // It tells of its own failure.
    await (siblings.comesLater(source) ? endAndDrain : drain)(source, siblings).catch(() => {});
  }
}

/** The siblings whose output reaches a stream, the farthest first. */
function upstreamOf(stream: Stream, { streams }: Siblings): Stream[] {
  const sources = [...streams].filter((each) => each !== stream && downstreamOf(each).has(stream));
  return sources.sort((a, b) => downstreamOf(b).size - downstreamOf(a).size);
}

function endAndDrain(stream: Stream, siblings: Siblings): Promise<void> {
  const drained = drain(stream, siblings);
  end(stream);
  return drained;
}

/** Waits for a stream's end to pass through it, and through those that it ends in turn. */
async function drain(stream: Stream, siblings: Siblings): Promise<void> {
  if (!isTransform(stream)) return await finished(stream).then(() => disposeOfSink(stream));
  if (hasUnknownReader(stream)) siblings.onLostTrack?.();
  const destinations = destinationsOf(stream).filter((each) => !isStandard(each));
  await new Promise<void>((resolve, reject) => {
    // A destination that fails is unpiped, and then the end would never come through.
    const unpiped = (): void => (isRead(stream) ? undefined : resolve());
    for (const each of destinations) finished(each.once('unpipe', unpiped)).catch(() => isOpaque(stream) && resolve());
    finished(stream, true).then(resolve, reject);
    unpiped();
  });
  for (const each of destinations.filter((one) => wasEnded(one) !== false || one.destroyed)) {
    await drain(each, siblings).catch((error: unknown) =>
      siblings.streams.has(each) ? undefined : Promise.reject(error),
    );
  }
}

/** With `autoClose: false`, a stream keeps its FileHandle from closing. A bare descriptor is its owner's to close. */
function disposeOfSink(stream: Stream): void {
  const hasHandle = Object.getOwnPropertySymbols(stream).some(
    (key) => key.description === 'kHandle' && read(stream, key),
  );
  const keepsDescriptor = read(stream, 'autoClose') === false && !hasHandle;
  // A request or a response has no such state, and shares its socket.
  if (read(stream, '_writableState') && !hasMethods(stream, 'read') && !keepsDescriptor) stream.destroy?.();
}

function finished(stream: Stream, readable = false): Promise<void> {
  return process.getBuiltinModule('node:stream/promises').finished(stream, { readable });
}
