import { describeEntry } from '../errors/describe.js';
import { headingOf } from '../format/message.js';
import { checkOptional, checkOptions } from '../support/options/checks.js';
import type { MultiError } from './multi-error.js';

const MAX_LINE = 1000;

/** How `listFormat` lays a message out. */
export interface ListFormatOptions {
  /** The first line. Default: the label and the count. */
  header?: string | undefined;
  /** What stands before each error, with a space after it. Default: `-`. */
  marker?: string | undefined;
  /** What stands before the marker. Default: two spaces. */
  indent?: string | undefined;
}

/**
 * A `format` option that makes the message a list, with a line for each kept error.
 *
 * @example
 * new Builder({ format: listFormat({ header: 'The form has problems:', marker: '*' }) });
 */
export function listFormat(
  options: ListFormatOptions = {},
): (report: Pick<MultiError, 'entries' | 'label' | 'dropped'>) => string {
  checkOptions(options);
  const { header, marker = '-', indent = '  ' } = options;
  for (const [name, value] of Object.entries({ header, marker, indent })) checkOptional(name, value, 'string');
  const bullet = indent + (marker === '' || marker.endsWith(' ') ? marker : `${marker} `);

  return (content) => {
    const lines = content.entries.map((entry) => bullet + describeEntry(entry, MAX_LINE));
    if (content.dropped > 0) lines.push(`${bullet}and ${content.dropped} more`);
    const first = header ?? `${headingOf(content)}:`;
    return (first === '' ? lines : [first, ...lines]).join('\n');
  };
}
