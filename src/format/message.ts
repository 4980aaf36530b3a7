import { sizeOf } from '../errors/batch.js';
import { describeEntry } from '../errors/describe.js';
import type { Entry, MultiErrorContent } from '../errors/entry.js';
import { REDACTOR, type Redactor } from '../support/redaction/redactor.js';
import { oneLine, plural } from '../support/text.js';

const MAX_MESSAGE = 4096;
const MAX_LABEL = 200;
const MAX_ENTRIES = 10;

/** The label and the count, dropped errors included: `import: 3 errors`. */
export function headingOf(content: MultiErrorContent, redactor: Redactor = REDACTOR): string {
  const count = plural(sizeOf(content), 'error');
  return content.label ? `${oneLine(redactor.text(content.label), MAX_LABEL)}: ${count}` : count;
}

/** A MultiError's default message: one line of at most 4,096 characters, which always shows `cancelCause`. */
export function messageFor(content: MultiErrorContent, cancelCause?: Entry): string {
  const heading = headingOf(content);
  const shown = content.entries.slice(0, MAX_ENTRIES);
  if (cancelCause && !shown.some(({ error }) => error === cancelCause.error)) {
    shown.splice(MAX_ENTRIES - 1, 1, cancelCause);
  }
  if (shown.length === 0) return heading;
  const hidden = sizeOf(content) - shown.length;
  const tail = hidden > 0 ? `; and ${hidden} more` : '';
  // Each entry gets an even share, so that one long message cannot push the others out.
  const share = Math.floor((MAX_MESSAGE - heading.length - tail.length) / shown.length) - '; '.length;
  return `${heading}: ${shown.map((entry) => describeEntry(entry, share)).join('; ')}${tail}`;
}
