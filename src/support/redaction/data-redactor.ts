import { isObject, orElse, read } from '../untrusted.js';
import { normalized, Redactor } from './redactor.js';
import { REDACTED } from './spans.js';

const BODY_KEYS = new Set(['body', 'data', 'form', 'json', 'payload']);
const LOGIN_COMMANDS = new Set<unknown>(['auth', 'hello']);
const MAX_HEADERS = 200;

/** The objects that were found under a key such as `headers`. */
const headerBags = new WeakSet<object>();

/** A redactor for the data that errors hold, a property at a time. It also applies the user's `redact` rules. */
export class DataRedactor extends Redactor {
  readonly #moreKeys: ReadonlySet<string>;
  readonly #patterns: readonly RegExp[];

  /** A string is one more key, and a RegExp one more thing to look for. */
  constructor(more: readonly (string | RegExp)[] = []) {
    super();
    this.#moreKeys = new Set(more.filter((each) => typeof each === 'string').map(normalized));
    this.#patterns = more.filter((each) => typeof each !== 'string').map(asGlobal);
  }

  /** What may be shown of the value that `holder` has under `key`. `original` is what the holder was made from. */
  property(holder: object, key: unknown, value: unknown, original: object = holder): unknown {
    if (typeof key !== 'string' || value === undefined || value === null) return value;
    const isHeader = isHeaderBag(original);
    const isCredential = isHeader ? this.isCredentialHeader(key) : this.isCredentialKey(key);
    if ((isCredential && !this.#isSearchedInside(key, value)) || isSecretPayload(holder, key)) return REDACTED;
    const holdsHeaders = isHeader || /headers?$/i.test(key);
    return holdsHeaders && isObject(value) ? this.#headers(value) : value;
  }

  override text(text: string): string {
    const hide = (match: string): string => match && REDACTED;
    return this.#patterns.reduce((shown, pattern) => shown.replace(pattern, hide), this.key(text));
  }

  /** What may be shown of a key. A pattern that matches it hides its value instead. */
  key(key: string): string {
    return super.text(key);
  }

  protected override isCredentialKey(key: string): boolean {
    // A pattern that matches the empty text, such as `/#*/`, would match every key.
    const matches = (pattern: RegExp): boolean => key.search(pattern) >= 0 && ''.search(pattern) < 0;
    return super.isCredentialKey(key) || this.#moreKeys.has(normalized(key)) || this.#patterns.some(matches);
  }

  /** `auth: { user, password }` is not hidden whole, so that its user is shown, unless `redact` names `auth`. */
  #isSearchedInside(key: string, value: unknown): boolean {
    return typeof value !== 'string' && normalized(key) === 'auth' && !this.#moreKeys.has('auth');
  }

  /** Notes that an object holds headers, for when its properties are read. A list of headers is redacted at once. */
  #headers(value: object): object {
    headerBags.add(value);
    return orElse(() => (Array.isArray(value) && value.length <= MAX_HEADERS ? this.#headerList(value) : value), value);
  }

  /** A list holds pairs, as `[['Cookie', 'a']]`, or names and values in turn, as `['Cookie', 'a']`. */
  #headerList(list: readonly unknown[]): readonly unknown[] {
    const hides = (name: unknown): name is string => typeof name === 'string' && this.isCredentialHeader(name);
    const shown = list.map((item, at): unknown => {
      if (Array.isArray(item)) return hides(item[0]) ? [item[0], REDACTED] : item;
      return at % 2 === 1 && hides(list[at - 1]) ? REDACTED : item;
    });
    return shown.some((item, at) => item !== list[at]) ? shown : list;
  }
}

function isHeaderBag(value: object): boolean {
  return headerBags.has(value) || read(value, Symbol.toStringTag) === 'Headers';
}

/** A copy of a pattern that finds every match, wherever it is. */
function asGlobal(pattern: RegExp): RegExp {
  return new RegExp(pattern, `${pattern.flags.replace(/[gy]/g, '')}g`);
}

/** Whether a property is the body of a request, or the arguments of a login that ioredis keeps on its error. */
function isSecretPayload(holder: object, key: string): boolean {
  if (key === 'args') return LOGIN_COMMANDS.has(read(holder, 'name'));
  return BODY_KEYS.has(key) && isRequest(holder);
}

/** Whether an object is the options of an HTTP request, as clients keep them on their errors. */
function isRequest(value: object): boolean {
  const isResponse = (read(value, 'status') ?? read(value, 'statusCode')) !== undefined;
  return typeof read(value, 'method') === 'string' && isObject(read(value, 'headers')) && !isResponse;
}
