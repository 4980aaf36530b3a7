// Finds the credentials that stand in a text as `name=value`. The time is linear.
import { isPlaceholder, PLACEHOLDER } from './placeholders.js';
import { hideSpans, matchFrom, REDACTED, type Span } from './spans.js';

const PARAMETER_NAME = /[?&;#]([\w.%[\]-]{1,100})=/g;
const PARAMETER_VALUE = /[^&;#\s'"<>`]*/y;

/** The forms of a setting's value. The first that fits is taken. */
const SETTING_VALUES = [
  // In quotes or braces, where the closing mark is escaped by a backslash or by doubling it: `'a \' b'` or `{a}}b}`.
  /'(?:\\.|''|[^'\n]){0,999}'?|"(?:""|[^"\n]){0,999}"?|\{(?:\}\}|[^}\n]){0,999}\}?/,
  // Between semicolons, spaces and all: `Server=db;Password=a b;Encrypt=true`.
  /(?<=; ?\w+ ?= ?)[^;=\n]{1,99}(?=;(?:\s|$|[\w ]{1,30}=))/,
  // A placeholder, and no more, since a real password may follow: `requirePassword=true,password=a`.
  PLACEHOLDER,
  // Up to white space, the next setting, or the end of a quotation around it: `{"to":"Password=a;b"}`.
  /(?:(?!;(?:\s|$|[\w ]{1,30}=)|["'](?:[\s,>)\]}]|$))\S){1,999}/,
];
// `pwd` must start a word, as it also does after the `\n` of a text in JSON.
const PASSWORD_SETTING = new RegExp(
  String.raw`(password|passwd|\bpwd|(?<=\\[nrt])pwd)( ?= ?)(?!=)(${SETTING_VALUES.map(({ source }) => source).join('|')})`,
  'gi',
);

/** A text without the values of the URL parameters that `isCredential` picks by name. */
export function withoutParameters(text: string, isCredential: (name: string) => boolean): string {
  if (!text.includes('=')) return text;
  const secrets: Span[] = [];
  for (const { 0: nameWithMarks, 1: name = '', index } of text.matchAll(PARAMETER_NAME)) {
    const isInsideSecret = index < (secrets.at(-1)?.end ?? 0);
    const start = index + nameWithMarks.length;
    if (isInsideSecret || !isCredential(name) || matchFrom(PLACEHOLDER, text, start)) continue;
    // In `GET /me?token=abc: 401`, the colon is the sentence's.
    const value = matchFrom(PARAMETER_VALUE, text, start)?.[0].replace(/[),.:]$/, '');
    if (value) secrets.push({ start, end: start + value.length });
  }
  return hideSpans(text, secrets);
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
    const isParameter = /[?&#][\w.-]*$/.test(before);
    if (isSentence || isFolder || isParameter || isPlaceholder(value)) return all;
    return name + equals + REDACTED;
  });
}
