import { normalized, Redactor } from './redactor.js';
import { isObject, orElse, read } from '../untrusted.js';
import { REDACTED } from './spans.js';

const BODY_KEYS = new Set(['body', 'data', 'form', 'json', 'payload']);
const LOGIN_COMMANDS = new Set<unknown>(['auth', 'hello']);
const MAX_HEADERS = 200;

/** The objects that were found under a key such as `headers`. */
const headerBags = new WeakSet<object>();

/** A redactor that also takes the credentials out of the data that errors hold, a level at a time, and a user's own. */
export class DataRedactor extends Redactor {
  readonly #moreKeys: ReadonlySet<string>;
  readonly #patterns: readonly RegExp[];

  /** A string is one more key, and a RegExp one more thing to look for. */
  constructor(more: readonly (string | RegExp)[] = []) {
    super();
    this.#moreKeys = new Set(more.filter((each) => typeof each === 'string').map(normalized));
    this.#patterns = more.flatMap((each) =>
      typeof each === 'string' ? [] : new RegExp(each, `${each.flags.replace(/[gy]/g, '')}g`),
    );
  }

  /** What may be shown of the value that `holder` has under `key`. `original` is what the holder was made from. */
  property(holder: object, key: unknown, value: unknown, original: object = holder): unknown {
    if (typeof key !== 'string' || value === undefined || value === null) return value;
    const isHeader = headerBags.has(original) || read(original, Symbol.toStringTag) === 'Headers';
    // An `auth` that is not text is looked into.
    const isOpaque = typeof value === 'string' || normalized(key) !== 'auth' || this.#moreKeys.has('auth');
    if ((isOpaque && this.isCredential(key, isHeader)) || (BODY_KEYS.has(key) && isRequest(holder))) return REDACTED;
    // ioredis keeps the command that failed on its error.
    if (key === 'args' && LOGIN_COMMANDS.has(read(holder, 'name'))) return REDACTED;
    if (!isObject(value) || !(isHeader || /headers?$/i.test(key))) return value;
    headerBags.add(value);
    return orElse(() => (Array.isArray(value) && value.length <= MAX_HEADERS ? this.#headerList(value) : value), value);
  }

  override text(text: string): string {
    const hide = (match: string): string => match && REDACTED;
    return this.#patterns.reduce((shown, pattern) => shown.replace(pattern, hide), this.key(text));
  }

  /** What may be shown of a key. A pattern that matches it hides its value instead. */
  key(key: string): string {
    return super.text(key);
  }

  protected override isCredential(key: string, isHeaderOrParameter: boolean): boolean {
    return (
      super.isCredential(key, isHeaderOrParameter) ||
      this.#moreKeys.has(normalized(key)) ||
      this.#patterns.some((pattern) => key.search(pattern) >= 0 && ''.search(pattern) < 0)
    );
  }

  /** Headers come as pairs too, or as names and values in turn. */
  #headerList(list: readonly unknown[]): readonly unknown[] {
    const hides = (name: unknown): boolean => typeof name === 'string' && this.isCredential(name, true);
    const shown = list.map((item, at) => {
      if (Array.isArray(item)) return hides(item[0]) ? [item[0] as string, REDACTED] : (item as unknown);
      return at % 2 === 1 && hides(list[at - 1]) ? REDACTED : item;
    });
    return shown.some((item, at) => item !== list[at]) ? shown : list;
  }
}

/** Whether an object is the options of an HTTP request, as clients keep them on their errors. */
function isRequest(value: object): boolean {
  const isResponse = (read(value, 'status') ?? read(value, 'statusCode')) !== undefined;
  return typeof read(value, 'method') === 'string' && isObject(read(value, 'headers')) && !isResponse;
}
