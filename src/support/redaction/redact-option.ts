import { types } from 'node:util';
import { invalidArgument } from '../options/checks.js';
import { orElse } from '../untrusted.js';
import { DataRedactor } from './data-redactor.js';

/** What is kept out of a serialized error, a job report, a tree or a summary. */
export interface RedactOptions {
  /**
   * More to become `[redacted]`, besides passwords, cookies, tokens and the credentials of URLs. A string names a key,
   * a header or a URL's parameter. A RegExp hides what it matches in any text, and the value of a key that it matches.
   * `false` redacts nothing.
   */
  redact?: readonly (string | RegExp)[] | false | undefined;
}

class NoRedactor extends DataRedactor {
  override property(_holder: object, _key: unknown, value: unknown): unknown {
    return value;
  }

  override key(key: string): string {
    return key;
  }
}

/** The redactor that the option asks for. It never throws: invalid rules are skipped, and the usual ones still apply. */
export function redactorFor(redact: unknown): DataRedactor {
  if (redact === false) return new NoRedactor();
  return orElse(() => new DataRedactor([redact].flat().filter(isRule)), new DataRedactor());
}

/** Throws unless the option is absent or valid. */
export function checkRedact(redact: unknown = false): void {
  if (redact === false || (Array.isArray(redact) && redact.every(isRule))) return;
  throw invalidArgument('redact', 'an array of keys and RegExps, or false', redact);
}

function isRule(value: unknown): value is string | RegExp {
  return typeof value === 'string' || types.isRegExp(value);
}
