import { messageOf } from '../errors/normalize.js';
import { read } from '../support/untrusted.js';

const PLUMBING = [
  '/node_modules/merror/dist/',
  'node:async_hooks:',
  'node:internal/process/task_queues:',
  'node:internal/async_local_storage/',
  'ext:deno_node/async_hooks',
  'ext:core/01_core.js',
];
// The bundle, or the source's folder. In an application's bundle it is neither, since that file is not ours alone.
const OWN_LOCATION =
  /^\s*at (?:.*? \()?(?:file:\/\/)?(.*[\\/](?:dist[\\/](?:cjs[\\/])?merror\.js:|src[\\/](?=format[\\/]stack\.ts:)))/m;

/** More than the frames of this library and of the plumbing that lie above those of its caller. */
const ROOM_FOR_OWN_FRAMES = 16;

let marks: readonly string[] | undefined;

/** Texts that mark a frame as one to leave out. A stack shows where this code is, in every module format. */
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
  const own = marksOfOwnFrames();
  return afterMessage(stack, messageOf(error))
    .split('\n')
    .slice(1)
    .map((line) => line.trim())
    .filter((line) => line.startsWith('at ') && !own.some((mark) => line.includes(mark)));
}

/**
 * Makes an error, and gives as many of its callers' frames as `Error.stackTraceLimit` allows. The frames that are left
 * out would otherwise count against that limit, and could use it all up.
 */
export function withCallersFrames<E extends Error>(makeError: () => E): { error: E; frames: string[] } {
  const { stackTraceLimit } = Error;
  if (stackTraceLimit > 0) Reflect.set(Error, 'stackTraceLimit', stackTraceLimit + ROOM_FOR_OWN_FRAMES);
  try {
    const error = makeError();
    return { error, frames: framesOf(error).slice(0, stackTraceLimit) };
  } finally {
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }
}

/** A stack from the last line of its message on. A message of several lines can hold some that look like frames. */
function afterMessage(stack: string, message: string): string {
  if (!message.includes('\n')) return stack;
  const start = stack.indexOf(message.slice(0, 200));
  return start >= 0 && stack.startsWith(message, start) ? stack.slice(start + message.length) : stack;
}
