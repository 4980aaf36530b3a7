// What stands where a secret would, but is none. It often shows what went wrong, as in `DB_PASSWORD=undefined`.

const PLACEHOLDERS = [
  // A value that is missing, or a switch.
  /undefined|null|true|false/,
  // A numbered parameter of SQL: `?`, `?1`, `$1`, `:1` or `@p1`.
  /\?|(?:[?$:]|@p)\d\d?/,
  // A gap in a template: `%s`, `%(name)s` or `${NAME}`.
  /%(?:\(\w+\))?s|\$\{[\w.]+\}/,
  // A variable that is named for a password: `:password` or `$DB_PASS`. Others, such as `@dmin`, may be passwords.
  /[$:@]\w*(?:password|passwd|pwd|_pass|hash)/,
];
const ANY = PLACEHOLDERS.map(({ source }) => source).join('|');
/** Punctuation, a cast such as `::text`, or the end of a word or a sentence. */
const BOUNDARY = /[,;&)\]}"'`\\]|::|[.:]?(?:\s|$)/;
const WHOLE = new RegExp(`^(["']?)(?:${ANY})\\1$`, 'i');

/** Matches a placeholder at its `lastIndex`: the `?` of `?,name=?`, but not that of `?x7`. */
export const PLACEHOLDER: RegExp = new RegExp(`(?:${ANY})(?=${BOUNDARY.source})`, 'iy');

/** Whether all of a value is a placeholder, in quotes or not. */
export function isPlaceholder(value: string): boolean {
  return WHOLE.test(value);
}
