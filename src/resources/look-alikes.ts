// Values that look like something which `add` and `defer` can stop, and are not.
import { invalidArgument } from '../support/options/checks.js';
import { warnOfSuspectUse } from '../support/options/suspect-use.js';
import { hasMethods, isThenable, read } from '../support/untrusted.js';

/** How messages name what `add` or `defer` was given. */
export interface Naming {
  /** The parameter, for an error. */
  readonly argument: 'stop' | 'cleanup';
  /** The start of a sentence, for a warning. */
  readonly subject: string;
}

const USUAL_STOPS = ['quit', 'close', 'end', 'disconnect', 'stop', 'shutdown', 'terminate', 'destroy'];

/** The error for a value that is no function, and that cannot be disposed of. */
export function cannotStop(value: unknown, naming: Naming): Error {
  const method = USUAL_STOPS.find((each) => hasMethods(value, each));
  // A socket.io server has the methods of an app too, but can be closed.
  if (!method && isApp(value)) return notTheApp(value, naming);
  const hint = method ? ` (pass \`() => client.${method}()\`)` : '';
  return invalidArgument(naming.argument, `a function or a disposable object${hint}`, value);
}

/**
 * Checks that the function `fn` is meant to be called, and gives `call`, which calls it. An Express app is refused. A
 * client that is a function, as knex and postgres.js are, gets a warning, since a real stop might have such methods too.
 */
export function checkedCall<A>(fn: unknown, call: (argument: A) => unknown, naming: Naming): (argument: A) => unknown {
  if (isApp(fn)) throw notTheApp(fn, naming);
  const method = ['end', 'destroy'].find((each) => hasMethods(fn, each));
  if (!method) return call;
  const remedy = `\`() => client.${method}()\``;
  warnOfSuspectUse(
    `${naming.subject} is a function that has the method ${method}, as a client does. It will be called, which does not ` +
      `close a client. Pass ${remedy}`,
  );
  return (argument) => {
    const result = call(argument);
    if (isLazyQuery(result)) throw invalidArgument(naming.argument, `${remedy}, and not the client`, fn);
    return result;
  };
}

/** Warns if a stream is a promise too, as a zx process is: it stands for work that goes on when its input has ended. */
export function warnIfPromise(stream: unknown, { subject }: Naming): void {
  if (!isThenable(stream)) return;
  const stop = hasMethods(stream, 'nothrow', 'kill') ? 'if (!job.output) await job.nothrow().kill()' : 'job.end()';
  warnOfSuspectUse(
    `${subject} is both a stream and a promise. Its input will be ended, which may not stop it. ` +
      `Pass \`async () => { ${stop}; await job; }\``,
  );
}

function isApp(value: unknown): boolean {
  return hasMethods(value, 'listen', 'use');
}

function notTheApp(app: unknown, { argument }: Naming): Error {
  return invalidArgument(argument, 'the server that `app.listen()` returns, and not the app', app);
}

/** A client that is called builds a query, and awaiting that would send it. */
function isLazyQuery(value: unknown): boolean {
  return isThenable(value) && read(value, Symbol.toStringTag) !== 'Promise';
}
