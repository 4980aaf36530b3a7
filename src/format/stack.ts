import { messageOf } from '../errors/normalize.js';
import { orElse, read } from '../support/untrusted.js';

// In a bundle this file's folder is the application's, so the folder counts only while the file has its own name.
const OWN_FOLDER = /^file:\/\/(.+\/)format\/stack\.[jt]s$/.exec(import.meta.url)?.[1];
const OWN_FRAME_MARKS = [
  ...(OWN_FOLDER ? [OWN_FOLDER, orElse(() => decodeURI(OWN_FOLDER), OWN_FOLDER)] : []),
  '/node_modules/merror/dist/',
  'node:async_hooks:',
  'node:internal/process/task_queues:',
  'node:internal/async_local_storage/',
];

/** The `at …` lines of an error's stack, trimmed, without this library's frames and the plumbing of Node's under them. */
export function framesOf(error: Error): string[] {
  const stack = read(error, 'stack');
  if (typeof stack !== 'string') return [];
  // A message can hold lines that look like frames.
  const message = messageOf(error);
  const start = message.includes('\n') ? stack.indexOf(message.slice(0, 200)) : -1;
  return stack
    .slice(start >= 0 && stack.startsWith(message, start) ? start + message.length : 0)
    .split('\n')
    .slice(1)
    .map((line) => line.trim())
    .filter((line) => line.startsWith('at ') && !OWN_FRAME_MARKS.some((mark) => line.includes(mark)));
}
