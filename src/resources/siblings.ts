import { downstreamOf, type Stream } from './pipes.js';

/** The streams that one group or shutdown stops. One of them may be piped to another. */
export interface Siblings {
  readonly streams: Set<Stream>;
  /** Whether a stream's own turn comes only after that of the one being stopped. */
  comesLater(stream: Stream): boolean;
  /** Called when bytes have gone where they cannot be followed, and so may still be on their way. */
  onLostTrack?(): void;
}

/** The siblings whose output reaches a stream, the farthest first. */
export function upstreamOf(stream: Stream, { streams }: Siblings): Stream[] {
  const sources = [...streams].filter((each) => each !== stream && downstreamOf(each).has(stream));
  return sources.sort((a, b) => downstreamOf(b).size - downstreamOf(a).size);
}
