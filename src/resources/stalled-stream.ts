import { timeoutError } from '../errors/reasons.js';
import { after } from '../support/time.js';
import { read } from '../support/untrusted.js';
import { downstreamOf, type Stream } from './pipes.js';
import { type Siblings, upstreamOf } from './siblings.js';

const MAX_STALL_MS = 5000;
const STALL_CHECKS = 10;

/** Waits for `flushing`, but if no byte moves for five seconds, it destroys the stream and rejects. */
export function unlessStalled(stream: Stream, siblings: Siblings, flushing: Promise<void>): Promise<void> {
  const streams = new Set([stream, ...upstreamOf(stream, siblings)].flatMap((each) => [...downstreamOf(each)]));
  let stopClock: (() => void) | undefined;
  return new Promise<void>((resolve, reject) => {
    const check = (before: string | undefined, checksLeft: number): void => {
      const now = progressOf(streams);
      const left = now === before ? checksLeft - 1 : STALL_CHECKS;
      if (left > 0) {
        stopClock = after(MAX_STALL_MS / STALL_CHECKS, () => check(now, left));
      } else {
        reject(timeoutError(MAX_STALL_MS, ' in which the stream wrote nothing, so the rest of it is lost'));
        stream.destroy?.();
      }
    };
    check(undefined, STALL_CHECKS);
    flushing.then(resolve, reject);
  }).finally(() => stopClock?.());
}

/** A text that changes while bytes move through these streams, also within one large write to a socket. */
function progressOf(streams: Iterable<Stream>): string {
  return Array.from(streams, (stream) => [
    stream.writableLength,
    stream.readableLength,
    read(stream, 'bytesWritten'),
    read(read(stream, '_handle'), 'writeQueueSize'),
    read(read(read(stream, '_handle'), '_parent'), 'writeQueueSize'),
  ]).join();
}
