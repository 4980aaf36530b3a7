import { wantsColor } from '../format/color.js';
import { formatError, type FormatOptions } from '../format/tree.js';
import type { MultiError } from '../multi-error/multi-error.js';
import { within } from '../support/time.js';

const MAX_FLUSH_MS = 5000;

/** Writes an error's tree, if there is one, to stderr. */
export function print(error: MultiError | undefined, options?: FormatOptions): void {
  if (error) void write(process.stderr, `${formatError(error, { ...options, color: wantsColor('stderr') })}\n`);
}

/** Writes a line to stderr. */
export function printLine(text: string): void {
  void write(process.stderr, `${text}\n`);
}

/**
 * Resolves when stdout and stderr are written out, as `process.exit` would cut a pipe short, or their reader is stuck.
 */
export async function flushOutput(): Promise<void> {
  await within(MAX_FLUSH_MS, Promise.all([write(process.stderr, ''), write(process.stdout, '')]));
}

function write(stream: NodeJS.WriteStream, text: string): Promise<void> {
  return new Promise((resolve) => {
    stream.write(text, (failure) => {
      // The reader has gone. The stream emits that next, and with no listener it would be one more crash.
      if (failure) stream.once('error', () => {});
      resolve();
    });
  });
}
