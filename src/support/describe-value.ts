import { inspect } from 'node:util';
import { REDACTOR } from './credentials.js';
import { oneLine, preview } from './text.js';
import { isObject, isThenable, orElse, read } from './untrusted.js';

/** A wrong value, for the message that refuses it. It may be a client that holds a password, so it shows little. */
export function describeValue(value: unknown): string {
  const redact = (text: string): string => REDACTOR.inspected(text);
  if (!isObject(value)) return preview(value, redact);
  if (isThenable(value)) return 'a promise';
  if (typeof value === 'function') return 'a function';
  const name = read(
    read(
      orElse((): unknown => Object.getPrototypeOf(value), null),
      'constructor',
    ),
    'name',
  );
  if (name !== undefined && name !== 'Object' && name !== 'Array') {
    return typeof name === 'string' && name !== '' ? `an instance of ${oneLine(name, 100)}` : 'an instance of a class';
  }
  const options = { depth: 0, customInspect: false, breakLength: Infinity, compact: true, maxArrayLength: 10 };
  return oneLine(redact(orElse(() => inspect(value, options), 'an object').slice(0, 20_000)), 300);
}
