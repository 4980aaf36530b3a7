// Finds the credentials that stand in a text as `name=value`. Nothing here reads a character more than a few times.

/** What stands in place of a credential. */
export const REDACTED = '[redacted]';

const PARAMETER_NAME = /[?&;#]([\w.%[\]-]{1,100})=/g;
const PARAMETER_VALUE = /[^&;#\s'"<>`]*/y;

const PASSWORD_SETTING = new RegExp(
  String.raw`(password|passwd|\bpwd)( ?= ?)(?!=)(` +
    [
      // In quotes or braces, where the closing mark is escaped by a backslash or by doubling it.
      String.raw`'(?:\\.|''|[^'\n]){0,999}'?|"(?:""|[^"\n]){0,999}"?|\{(?:\}\}|[^}\n]){0,999}\}?`,
      // Between semicolons, spaces and all.
      String.raw`(?<=; ?\w+ ?= ?)[^;=\n]{1,99}(?=;(?:\s|$|[\w ]{1,30}=))`,
      // Up to white space, the next setting, or the end of a quotation around it.
      String.raw`(?:(?!;(?:\s|$|[\w ]{1,30}=)|["'](?:[\s,>)\]}]|$))\S){1,999}`,
    ].join('|') +
    ')',
  'gi',
);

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

/** A text without the passwords of its connection strings, such as `Server=db; Password=x` or `host=db password='x'`. */
export function withoutPasswordSettings(text: string): string {
  if (!text.includes('=')) return text;
  return text.replace(PASSWORD_SETTING, (all, name: string, equals: string, value: string, at: number) => {
    const before = text.slice(Math.max(0, at - 100), at);
    const isInList = /; *$/.test(before);
    const isSentence = equals !== '=' && !isInList && !/^["']/.test(value);
    const isFolder = name === 'PWD' && /^["']?([/$]|\w:\\)/.test(value);
    // A URL's parameter ends at an `&`, and is left to `withoutParameters`.
    if (isSentence || isFolder || /[?&#][\w.-]*$/.test(before)) return all;
    return name + equals + REDACTED;
  });
}
