import { read } from '../support/untrusted.js';
import { lookUp } from './clients.js';
import { codeOf, messageOf } from './normalize.js';

/** The HTTP status of an error, if it has one and neither its message nor its code tells it. */
export function untoldStatusOf(error: Error): number | undefined {
  const response = read(error, 'response') ?? read(error, '$metadata');
  // From 400, since a child process has a `status` too.
  const status = lookUp(error, 'status').find(
    (each): each is number => Number.isInteger(each) && Number(each) >= (response ? 300 : 400) && Number(each) < 600,
  );
  if (status === undefined) return undefined;
  const told = new RegExp(`(?<!\\d)${status}(?!\\d)`);
  return told.test(messageOf(error).slice(0, 200)) || told.test(String(codeOf(error)).slice(0, 200))
    ? undefined
    : status;
}

/** ` (HTTP 404)`, if that is news. */
export function statusNote(error: Error): string {
  const status = untoldStatusOf(error);
  return status === undefined ? '' : ` (HTTP ${status})`;
}
