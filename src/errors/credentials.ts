import { isObject, orElse, read } from '../support/untrusted.js';

/** What stands in place of a credential. */
const REDACTED = '[redacted]';

// Matched in lower case and without separators. A bare `token` is a parser's.
const CREDENTIAL_KEY = new RegExp(
  '^(pass|idtoken)$|(authorization|cookies?|cookiejar|passwords?|password(hash|confirm|confirmation)|passwd|passphrase|secrets?' +
    '|(api|access|private|secret)keys?|(access|api|auth|bearer|csrf|private|refresh|security|session)tokens?)$',
);
const BODY_KEYS = new Set(['body', 'data', 'form', 'json', 'payload']);
const LOGIN_COMMANDS = new Set<unknown>(['auth', 'hello']);
const MAX_HEADERS = 200;
const URL_START = /^[a-z][\w+.:-]{0,40}:\/\//i;
// The second form is for a password with a slash in it, which is the usual reason for an invalid URL.
const URL_PASSWORD = /^([^/]*\/\/[^\s/:[]*:)(?:[^\s/]*|(?!\d+[/?#])\S*)@/;
const QUERY_PARAMETER = /([?&;]([\w.-]{1,100})=)[^&;#\s]*/g;
const KEY_AND_STRING = /(\b([\w-]{1,100})'?(?::| =>) )(['"`])(?:\\.|(?!\3)[^\\])*\3/g;

/** Takes the credentials out of the data that errors hold, a level at a time. */
export class Redactor {
  readonly #moreKeys: ReadonlySet<string>;

  constructor(moreKeys: readonly string[] = []) {
    this.#moreKeys = new Set(moreKeys.map(normalized));
  }

  /** What may be shown of the value that `holder` has under `key`. */
  property(holder: object, key: unknown, value: unknown): unknown {
    if (typeof key !== 'string' || value === undefined || value === null) return value;
    if (this.#isCredential(key, value) || (BODY_KEYS.has(key) && isRequest(holder))) return REDACTED;
    // ioredis keeps the command that failed on its error.
    if (key === 'args' && LOGIN_COMMANDS.has(read(holder, 'name'))) return REDACTED;
    if (!/headers$/i.test(key)) return value;
    return orElse(() => (Array.isArray(value) && value.length <= MAX_HEADERS ? this.#headerList(value) : value), value);
  }

  /** A text as it is, unless it is a URL: then without its password, and the credentials in its query. */
  text(text: string): string {
    if (!URL_START.test(text)) return text;
    return this.#query(text.replace(URL_PASSWORD, `$1${REDACTED}@`));
  }

  /** What `inspect` has made of a value, without the credentials that are strings. */
  inspected(text: string): string {
    return this.#query(text)
      .replace(/\b[a-z][\w+.:-]{0,40}:\/\/[^\s']*/gi, (url) => this.text(url))
      .replace(KEY_AND_STRING, (all, start: string, key: string) =>
        this.#isCredential(key, '') ? `${start}'${REDACTED}'` : all,
      );
  }

  #query(text: string): string {
    return text.replace(QUERY_PARAMETER, (all, start: string, key: string) =>
      this.#isCredential(key, '') ? start + REDACTED : all,
    );
  }

  #isCredential(key: string, value: unknown): boolean {
    const name = normalized(key);
    // As text, `auth` is Node's `user:password`.
    return CREDENTIAL_KEY.test(name) || this.#moreKeys.has(name) || (name === 'auth' && typeof value === 'string');
  }

  /** Headers come as pairs too, or as names and values in turn. */
  #headerList(list: readonly unknown[]): readonly unknown[] {
    const hides = (name: unknown): boolean => typeof name === 'string' && this.#isCredential(name, '');
    const shown = list.map((item, at) => {
      if (Array.isArray(item)) return hides(item[0]) ? [item[0] as string, REDACTED] : (item as unknown);
      return at % 2 === 1 && hides(list[at - 1]) ? REDACTED : item;
    });
    return shown.some((item, at) => item !== list[at]) ? shown : list;
  }
}

/** Knows only the usual keys. */
export const REDACTOR: Redactor = new Redactor();

function normalized(key: string): string {
  return key
    .slice(-100)
    .toLowerCase()
    .replace(/[^\p{L}\d]/gu, '');
}

/** Whether an object is the options of an HTTP request, as clients keep them on their errors. */
function isRequest(value: object): boolean {
  const isResponse = (read(value, 'status') ?? read(value, 'statusCode')) !== undefined;
  return typeof read(value, 'method') === 'string' && isObject(read(value, 'headers')) && !isResponse;
}
