import { cutMiddle } from './text.js';
import { isObject, orElse, read } from './untrusted.js';
import { REDACTED, withoutParameters, withoutUserInfo } from './url-secrets.js';

// Matched in lower case and without separators. A bare `token` is a parser's.
const CREDENTIAL_KEY = new RegExp(
  '^(pass|idtoken)$|(authorization|cookies?|cookiejar|passwords?|password(hash|confirm|confirmation)|passwd|passphrase|secrets?' +
    '|(api|access|private|secret)keys?|(access|api|auth|bearer|csrf|private|refresh|security|session)tokens?)$',
);
/** In a header or a query, where no parser's token or object's key is to be expected. */
const CREDENTIAL_NAME = /(token|(?<!idempotency)key|signature|sig)$/;
const BODY_KEYS = new Set(['body', 'data', 'form', 'json', 'payload']);
const LOGIN_COMMANDS = new Set<unknown>(['auth', 'hello']);
const MAX_HEADERS = 200;
/** How much more than is shown of a long text is searched, so that no credential is cut before it is found. */
const MARGIN = 8192;
const KEY_AND_STRING = /(\b([\w-]{1,100})'?(?::| =>) )(['"`])(?:\\.|(?!\3)[^\\])*\3/g;

/** The objects that were found under a key such as `headers`. */
const headerBags = new WeakSet<object>();

/** Takes the credentials out of texts, and out of the data that errors hold, a level at a time. */
export class Redactor {
  readonly #moreKeys: ReadonlySet<string>;
  readonly #patterns: readonly RegExp[];

  /** A string is one more key, and a RegExp one more thing to look for. */
  constructor(more: readonly (string | RegExp)[] = []) {
    this.#moreKeys = new Set(more.filter((each) => typeof each === 'string').map(normalized));
    this.#patterns = more.flatMap((each) =>
      typeof each === 'string' ? [] : new RegExp(each, `${each.flags.replace(/[gy]/g, '')}g`),
    );
  }

  /** What may be shown of the value that `holder` has under `key`. `original` is what the holder was made from. */
  property(holder: object, key: unknown, value: unknown, original: object = holder): unknown {
    if (typeof key !== 'string' || value === undefined || value === null) return value;
    const isHeader = headerBags.has(original) || read(original, Symbol.toStringTag) === 'Headers';
    if (this.#isCredential(key, value, isHeader) || (BODY_KEYS.has(key) && isRequest(holder))) return REDACTED;
    // ioredis keeps the command that failed on its error.
    if (key === 'args' && LOGIN_COMMANDS.has(read(holder, 'name'))) return REDACTED;
    if (!isObject(value) || !(isHeader || /headers?$/i.test(key))) return value;
    headerBags.add(value);
    return orElse(() => (Array.isArray(value) && value.length <= MAX_HEADERS ? this.#headerList(value) : value), value);
  }

  /** A text without the credentials of its URLs, and without what the patterns match. The time is linear. */
  text(text: string): string {
    const hide = (match: string): string => match && REDACTED;
    return this.#patterns.reduce((shown, pattern) => shown.replace(pattern, hide), this.urls(text));
  }

  /** `text` with no regard to the patterns, which may have matched this very key. */
  urls(text: string): string {
    return withoutParameters(withoutUserInfo(text), (name) => this.#isCredential(name, '', true));
  }

  /** `text`, cut in the middle to at most `max` characters. It takes no longer for a huge one. */
  excerpt(text: string, max: number): string {
    return cutMiddle(this.text(cutMiddle(text, max + 2 * MARGIN)), max);
  }

  /** What `inspect` has made of a value, without the credentials that are strings. */
  inspected(text: string): string {
    return this.text(text).replace(KEY_AND_STRING, (all, start: string, key: string) =>
      this.#isCredential(key, '', key.includes('-')) ? `${start}'${REDACTED}'` : all,
    );
  }

  #isCredential(key: string, value: unknown, isHeaderOrParameter: boolean): boolean {
    const name = normalized(key);
    return (
      CREDENTIAL_KEY.test(name) ||
      (isHeaderOrParameter && CREDENTIAL_NAME.test(name)) ||
      this.#moreKeys.has(name) ||
      this.#patterns.some((pattern) => key.search(pattern) >= 0 && ''.search(pattern) < 0) ||
      // As text, `auth` is Node's `user:password`.
      (name === 'auth' && typeof value === 'string')
    );
  }

  /** Headers come as pairs too, or as names and values in turn. */
  #headerList(list: readonly unknown[]): readonly unknown[] {
    const hides = (name: unknown): boolean => typeof name === 'string' && this.#isCredential(name, '', true);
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
