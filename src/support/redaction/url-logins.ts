// Finds the logins of URLs, wherever in a text they are. A password that breaks its URL is the usual reason for an
// error that shows it, so it may hold anything but white space. `//user:` with a later `@` is therefore taken for a
// login, unless it has one of the harmless shapes below. The time is linear.
import { hideSpans, matchFrom, type Span } from './spans.js';

/** What may be a URL with a login. */
interface Url {
  /** The text in which it stands. */
  readonly field: string;
  /** With its colon, or empty. */
  readonly scheme: string;
  /** The user, or the host if there is no login. */
  readonly user: string;
  /** Where the user begins. */
  readonly start: number;
}

/** No login reaches across white space, or from one quoted field into the next, as at `","` or `"},{"`. */
const FIELD_BOUNDARY = /(\s+|["'][\]}]{0,9},[[{]{0,9}\\?["'])/;

/** The `//` of a URL, and what follows up to a password, a port or a path: a user or a host. */
const AUTHORITY = /\/\/([^/:[?#"<>`]*)/g;
const SCHEME = /(?:[a-z][\w+.-]*)?:$/i;
const MAX_SCHEME = 24;

/** What follows the `//` in texts that only look like a login. */
const HARMLESS_SHAPES = [
  // A port and a path: `//registry:443/@scope/name`.
  /[^:]*:(?<port>\d{1,5})[/?]/y,
  // A port at the end of a field: `//cache:6379,bob@acme.example` or `//localhost:3000&hint=bob@acme.example`.
  /[^:]+:(?<port>\d{2,5})(?:[,;|]|[&#][\w.-]+=|#\/)/y,
  // A port at the end of a quotation, a bracket or a line: `//web:80">bob@acme.example` or `//web:80<br>bob@…`.
  /[^:]+:(?<port>\d{2,5})(?:["'`>)\]}]{1,9}[,;:|>/]|\\["nrt]|<\/?\w+\/?>)/y,
  // A host name at the end of a field: `//acme.example,mailto:bob@acme.example`.
  /(?:[\w-]+\.[\w.-]+|localhost)[')]*[,;|&]/y,
  // A row whose separator comes on both sides of the colon: `//intranet,12:30:00,bob@acme.example`.
  /[\w-]+'?([,;|&])[^:]*(?:mailto:|:[^@]{0,99}\1)/y,
  // The colon of another URL: `//acme.example\nhttps://social.example/@bob`.
  /[^:]*:\/\//y,
];
const MAX_PORT = 65_535;
/** After a `//` that has no scheme, XPath's steps and an attribute or a test: `//xs:a/@id` or `//ns:a/b[@id='7']`. */
const XPATH = /[\w.:/*()|-]{1,99}(?:\/@|\[(?:@|\d+\]|[\w.:/-]{1,99}(?:\(|=["'])))/y;

/** A password may hold `@`, so it ends at the last one before the end of its URL. These show where that is. */
const URL_ENDS = [
  // A host that looks real: `@db.example/`, `@localhost,` or `@db:5432/`.
  /@(?:(?:[\w-]{1,63}\.){1,9}[a-z]{2,24}|localhost)(?::\d+)?[/?,;|&<>"')]|@[\w.-]{1,63}:\d{2,5}[/,;|&]/,
  // A host and a path, and then the end of a quotation or a tag: `@db/app">` or `@db</url>`.
  /@[\w.:/?&=%-]{2,}(?:["'`][,>)\]}]|>[,;)]|<\/\w)/,
  // The next URL: `@db,redis://`.
  /[a-z]{2}:\/\//,
];
const URL_END = new RegExp(URL_ENDS.map(({ source }) => source).join('|'), 'g');

/** In URLs of these schemes, a user who has no password is a secret: `https://TOKEN@host`. */
const TOKEN_SCHEME = /^(https?|wss?|rediss?):$/i;
/** What stands in for the password where the user is a token. */
const DUMMY_PASSWORD = /^(|x|x-oauth-basic|api_token)$/i;
/** No token reaches into the next field, as in `https://intranet,bob@acme.example`. */
const TOKEN_END = /[,;|\\]|&[\w.-]+=|$/;

/** A text without the passwords of its URLs, and without their users where those are tokens. */
export function withoutLogins(text: string): string {
  if (!mayHoldLogin(text)) return text;
  return text
    .split(FIELD_BOUNDARY)
    .map((field) => (mayHoldLogin(field) ? hideSpans(field, secretsIn(field)) : field))
    .join('');
}

function mayHoldLogin(text: string): boolean {
  return text.includes('@') && text.includes('//');
}

function secretsIn(field: string): Span[] {
  const secrets: Span[] = [];
  const lastAt = field.lastIndexOf('@');
  for (const { 1: user = '', index } of field.matchAll(AUTHORITY)) {
    if (index > lastAt) break;
    const isInsideSecret = index < (secrets.at(-1)?.end ?? 0);
    if (isInsideSecret) continue;
    const scheme = SCHEME.exec(field.slice(Math.max(0, index - MAX_SCHEME), index))?.[0] ?? '';
    secrets.push(...secretsOf({ field, scheme, user, start: index + '//'.length }));
  }
  return secrets;
}

function secretsOf(url: Url): Span[] {
  const { field, scheme, user, start } = url;
  const mayHaveToken = TOKEN_SCHEME.test(scheme);
  const password = passwordOf(url);
  if (!password) {
    const length = user.lastIndexOf('@', user.search(TOKEN_END));
    return mayHaveToken && length > 0 ? [{ start, end: start + length }] : [];
  }
  const secrets: Span[] = [];
  const text = field.slice(password.start, password.end);
  if (mayHaveToken && user !== '' && DUMMY_PASSWORD.test(text)) secrets.push({ start, end: start + user.length });
  if (text !== '') secrets.push(password);
  return secrets;
}

function passwordOf(url: Url): Span | undefined {
  const { field } = url;
  const colon = url.start + url.user.length;
  if (field[colon] !== ':' || isHarmless(url)) return undefined;
  const firstAt = field.indexOf('@', colon);
  if (firstAt < 0) return undefined;
  const urlEnd = matchFrom(URL_END, field, firstAt)?.index ?? field.length;
  return { start: colon + 1, end: field.lastIndexOf('@', urlEnd) };
}

/** Whether the colon after the user begins something other than a password. */
function isHarmless({ field, scheme, user, start }: Url): boolean {
  // In `ssh://git@host:team/repo@v1`, it begins a path.
  if (user.includes('@') && /ssh|git/.test(scheme)) return true;
  if (scheme === '' && matchFrom(XPATH, field, start)) return true;
  return HARMLESS_SHAPES.some((shape) => {
    const match = matchFrom(shape, field, start);
    return match !== null && Number(match.groups?.port ?? 0) <= MAX_PORT;
  });
}
