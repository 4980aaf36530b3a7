// Other code may call `process.exit` before the stops and cleanups have finished, as Puppeteer does at Ctrl-C. Nothing
// can hold that exit up, but one line can name what it cuts off.
import { atExit } from '../resources/at-exit.js';
import { earlyExitNotice, type Unfinished } from './notices.js';
import { printLine } from './output.js';

/** Each lists what one shutdown or `runMain` has not finished. */
const watched = new Set<() => Unfinished>();
let stopListening: (() => void) | undefined;

/** If the process exits, names on stderr what `list` then gives. Returns the undo. */
export function nameAtEarlyExit(list: () => Unfinished): () => void {
  stopListening ??= atExit(printNotice);
  watched.add(list);
  return () => {
    watched.delete(list);
    if (watched.size === 0) expectExit();
  };
}

/** From now on an exit is not early: all has finished, or what has not was printed with the errors. */
export function expectExit(): void {
  watched.clear();
  stopListening?.();
  stopListening = undefined;
}

function printNotice(): void {
  const notice = earlyExitNotice(Array.from(watched, (list) => list()));
  if (notice) printLine(notice);
}
