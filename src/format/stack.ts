import { messageOf } from '../errors/normalize.js';
import { read } from '../support/untrusted.js';

const PLUMBING = [
  '/node_modules/merror/dist/',
  'node:async_hooks:',
  'node:internal/process/task_queues:',
  'node:internal/async_local_storage/',
  'ext:deno_node/async_hooks',
];
// The bundle, or the source's folder. In an application's bundle it is neither, since that file is not ours alone.
const OWN_LOCATION =
  /^\s*at (?:.*? \()?(?:file:\/\/)?(.*[\\/](?:dist[\\/](?:cjs[\\/])?merror\.js:|src[\\/](?=format[\\/]stack\.ts:)))/m;

let marks: readonly string[] | undefined;

/** What the frames that are left out have in them. A stack tells where this code is, in every module format. */
function marksOfOwnFrames(): readonly string[] {
  if (marks) return marks;
  if (Error.stackTraceLimit === 0) return PLUMBING;
  const own = OWN_LOCATION.exec(String(new Error().stack))?.[1];
  marks = own ? [own, ...PLUMBING] : PLUMBING;
  return marks;
}

/**
 * The `at …` lines of an error's stack, trimmed, without this library's frames and the plumbing of Node's under them.
 */
export function framesOf(error: Error): string[] {
  const stack = read(error, 'stack');
  if (typeof stack !== 'string') return [];
  // A message can hold lines that look like frames.
  const message = messageOf(error);
  const start = message.includes('\n') ? stack.indexOf(message.slice(0, 200)) : -1;
  const own = marksOfOwnFrames();
  return stack
    .slice(start >= 0 && stack.startsWith(message, start) ? start + message.length : 0)
    .split('\n')
    .slice(1)
    .map((line) => line.trim())
    .filter((line) => line.startsWith('at ') && !own.some((mark) => line.includes(mark)));
}
