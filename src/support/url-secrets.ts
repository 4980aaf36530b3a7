// Finds the credentials of URLs, wherever in a text they are. Nothing here reads a character more than a few times.

/** What stands in place of a credential. */
export const REDACTED = '[redacted]';

const AFTER_SLASHES = /\/\/[^\s"<>`]*/g;
const NEXT_URL = /(?<=:)\/\//;
const WEB_SCHEME = /(?:https?|wss?):$/i;
const PARAMETER_NAME = /[?&;#]([\w.%[\]-]{1,100})=/g;
const PARAMETER_VALUE = /[^&;#\s'"<>`]*/y;

/** A text without the passwords of its URLs, and without the user of an HTTP URL that has none, which is a token. */
export function withoutUserInfo(text: string): string {
  if (!text.includes('@')) return text;
  return text.replace(AFTER_SLASHES, (word, at: number) => {
    const parts = word.slice(2).split(NEXT_URL);
    const before = (index: number): string => (parts[index - 1] ?? text.slice(Math.max(0, at - 6), at)).slice(-6);
    return parts.map((part, index) => `//${withoutLogin(part, WEB_SCHEME.test(before(index)))}`).join('');
  });
}

/** A text without the values of the URL parameters that `isCredential` picks by name. */
export function withoutParameters(text: string, isCredential: (name: string) => boolean): string {
  if (!text.includes('=')) return text;
  let [shown, from] = ['', 0];
  for (const { 0: start, 1: name = '', index } of text.matchAll(PARAMETER_NAME)) {
    if (index < from || !isCredential(name)) continue;
    PARAMETER_VALUE.lastIndex = index + start.length;
    // In `GET /me?token=abc: 401`, the colon is the sentence's.
    const { length } = (PARAMETER_VALUE.exec(text)?.[0] ?? '').replace(/[),.:]$/, '');
    if (length === 0) continue;
    shown += text.slice(from, index + start.length) + REDACTED;
    from = index + start.length + length;
  }
  return shown + text.slice(from);
}

/** `rest` is what follows `//`. */
function withoutLogin(rest: string, isWeb: boolean): string {
  const [authority = ''] = rest.split('/', 1);
  const [user = ''] = authority.split(/[:[?#]/, 1);
  const afterUser = rest.slice(user.length);
  const hasPassword = afterUser.startsWith(':') && !/^:(\d+[/?]|@)/.test(afterUser);
  // A slash in a password is the usual reason for an invalid URL, and so for an error that shows it.
  const end = hasPassword ? (authority.includes('@') ? authority : rest).lastIndexOf('@') : -1;
  if (end > user.length) return `${user}:${REDACTED}${rest.slice(end)}`;
  const userEnd = afterUser.startsWith(':@') ? user.length : user.lastIndexOf('@');
  return isWeb && userEnd > 0 ? REDACTED + rest.slice(userEnd) : rest;
}
