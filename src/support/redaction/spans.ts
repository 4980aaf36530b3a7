/** What stands in place of a credential. */
export const REDACTED = '[redacted]';

/** The part of a text from `start` up to, and not including, `end`. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** A text with `[redacted]` in place of each span. The spans are in order, and do not overlap. */
export function hideSpans(text: string, spans: readonly Span[]): string {
  let shown = '';
  let from = 0;
  for (const { start, end } of spans) {
    shown += text.slice(from, start) + REDACTED;
    from = end;
  }
  return shown + text.slice(from);
}

/** The match of a sticky pattern at `position`, or the first match of a global one from there on. */
export function matchFrom(pattern: RegExp, text: string, position: number): RegExpExecArray | null {
  pattern.lastIndex = position;
  return pattern.exec(text);
}
