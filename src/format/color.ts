import { currentProcess, environment } from '../support/platform.js';
import { read } from '../support/untrusted.js';

/** How each part of a tree is painted. */
export type Palette = Readonly<Record<'faint' | 'name' | 'path' | 'strong', (text: string) => string>>;

function style(open: number, close: number): (text: string) => string {
  return (text) => `\u001b[${open}m${text}\u001b[${close}m`;
}

/** For a terminal. */
export const COLORED: Palette = { faint: style(2, 22), name: style(31, 39), path: style(36, 39), strong: style(1, 22) };

/** For everything else. */
export const PLAIN: Palette = { faint: String, name: String, path: String, strong: String };

/** Whether text for these streams should have colour: all are terminals, unless the environment says otherwise. */
export function wantsColor(...streams: ('stdout' | 'stderr')[]): boolean {
  if (environment('NO_COLOR')) return false;
  const forced = environment('FORCE_COLOR');
  if (forced !== undefined) return forced !== '0' && forced !== 'false';
  return (
    streams.every((name) => read(read(currentProcess(), name), 'isTTY') === true) && environment('TERM') !== 'dumb'
  );
}
