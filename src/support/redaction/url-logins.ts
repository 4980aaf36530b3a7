// Finds the logins of URLs, wherever in a text they are. A password that breaks its URL is the usual reason for an
// error that shows it, so it may hold anything but white space. Nothing here reads a character more than a few times.
import { REDACTED } from './parameters.js';

/** What follows `//`, up to a password, a port or a path. */
const USER = /\/\/([^\s/:[?#"<>`]*)(:?)/g;
/** What comes before `//`: any mark that opens a quotation or a tag, and the scheme. */
const LEAD = /(["'`<>]?)([a-z][\w+.-]*:)?$/i;
const PORT = /\d{1,5}(?=[/?]|<\/?\w+\/?>)/y;
/** The end of a quotation, a tag or an element's text, and the mark that closes each if that is not the same. */
const CLOSING = /["'`](?=[\s,>)\]}]|\/>|$)|>(?=[\s,;)]|$)|<\/\w/y;
const COUNTERPARTS: Readonly<Record<string, string>> = { '<': '>', '>': '<' };
/** Where a password may end, and what ends the search: a host that looks real, white space, another URL or a closing. */
const LANDMARK =
  /@((?:(?:[\w-]{1,63}\.){1,9}[a-z]{2,24}|localhost)(?=(?::\d+)?[/?,<>"')])|[\w.-]{1,63}:\d{2,5}\/)?|\s|(?<=[a-z]{2}):\/\/|["'`<>]/g;
/** A URL of these has a secret for its user, if it has no password. */
const SECRET_USER_SCHEME = /^(https?|wss?|rediss?):$/i;
/** What stands in for the password where the user is a token. */
const DUMMY_PASSWORD = /^(x|x-oauth-basic|api_token)$/i;

/** A text without the passwords of its URLs, and without their users where those are tokens. */
export function withoutLogins(text: string): string {
  let [shown, from, searched] = ['', 0, 0];
  if (!text.includes('@')) return text;
  for (const { 1: user = '', 2: colon, index } of text.matchAll(USER)) {
    if (index < from) continue;
    const start = index + 2 + user.length + 1;
    // Each `//` of a long word would search it again.
    const mayHavePassword = colon === ':' && start > searched;
    if (!mayHavePassword && !user.includes('@')) continue;
    const [, opening = '', scheme = ''] = LEAD.exec(text.slice(Math.max(0, index - 24), index)) ?? [];
    let end = -1;
    // In `ssh://git@host:team/repo@v1` the colon begins a path.
    if (mayHavePassword && !(user.includes('@') && /ssh|git/.test(scheme)) && !isPortAt(text, start, opening)) {
      [end, searched] = endOfPassword(text, start, opening);
    }
    const password = end < 0 ? undefined : text.slice(start, end);
    const isUserSecret = SECRET_USER_SCHEME.test(scheme) && (!password || DUMMY_PASSWORD.test(password));
    const userEnd = isUserSecret ? (password === undefined ? user.lastIndexOf('@') : user.length) : 0;
    if (userEnd > 0) [shown, from] = [shown + text.slice(from, index + 2) + REDACTED, index + 2 + userEnd];
    if (password) [shown, from] = [shown + text.slice(from, start) + REDACTED, end];
  }
  return shown + text.slice(from);
}

function isPortAt(text: string, start: number, opening: string): boolean {
  const [digits = ''] = /^\d*/.exec(text.slice(start, start + 6)) ?? [];
  if (digits === '' || Number(digits) > 65_535) return false;
  return matchesAt(PORT, text, start) || closesAt(text, start + digits.length, opening);
}

/** The last `@` that can end a password which begins at `start`, or -1, and how far the text was searched. */
function endOfPassword(text: string, start: number, opening: string): [end: number, searched: number] {
  let end = -1;
  LANDMARK.lastIndex = start;
  for (let found = LANDMARK.exec(text); found; found = LANDMARK.exec(text)) {
    const { 0: mark, 1: host, index } = found;
    if (mark[0] === '@') end = index;
    const isPastLogin = end >= 0 && (mark === '://' || closesAt(text, index, opening));
    if (host || isPastLogin || /\s/.test(mark)) return [end, index];
  }
  return [end, text.length];
}

function closesAt(text: string, position: number, opening: string): boolean {
  return text[position] === (COUNTERPARTS[opening] ?? opening) && matchesAt(CLOSING, text, position);
}

function matchesAt(pattern: RegExp, text: string, position: number): boolean {
  pattern.lastIndex = position;
  return pattern.test(text);
}
