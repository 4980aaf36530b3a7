import { REDACTOR } from '../redaction/redactor.js';
import { oneLine, preview } from '../text.js';
import { isObject, isThenable, read } from '../untrusted.js';

/** A wrong value, for the message that refuses it. It may be a client that holds a password, so it shows little. */
export function describeValue(value: unknown): string {
  if (isThenable(value)) return 'a promise';
  if (typeof value === 'function') return 'a function';
  const name = isObject(value) ? read(read(value, 'constructor'), 'name') : undefined;
  if (typeof name === 'string' && name !== 'Object' && name !== 'Array') {
    return `an instance of ${oneLine(name || 'a class', 100)}`;
  }
  return preview(value, (text) => REDACTOR.inspected(text), { depth: 0, customInspect: false });
}
