// Asks HTTP/1 clients to close their connections. A client may have sent more requests without waiting for an answer,
// and Node runs those at once, but answers none that comes after the one that says `Connection: close`.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import { nextTurn } from '../support/time.js';
import { defineHidden, read } from '../support/untrusted.js';

/** For each socket, the response that is going to close it. */
const lastResponses = new WeakMap<object, ServerResponse>();

/** Makes a response the last of its connection, if no request has come after it and its headers are still to be sent. */
export function askToClose(response: ServerResponse): void {
  const { req: request } = response;
  const newest = read(read(request.socket, 'parser'), 'incoming') ?? request;
  if (newest !== request || response.headersSent || !response.shouldKeepAlive) return;
  // Not by `setHeader`, after which `writeHead` treats arrays of headers differently.
  response.shouldKeepAlive = false;
  lastResponses.set(request.socket, response);
}

/**
 * From now on, a server's answers close their connections, and it runs no request that it could not answer.
 * Returns the undo.
 */
export function closeAfterNextRequests(server: Server): () => void {
  const ownEmit = Object.getOwnPropertyDescriptor(server, 'emit');
  const emit = server.emit.bind(server) as (event: string, ...args: unknown[]) => boolean;
  const intercept = (event: string, ...args: unknown[]): boolean => {
    const [request, response] = args as [IncomingMessage, ServerResponse];
    if (event !== 'request' || request.httpVersionMajor !== 1) return emit(event, ...args);
    const earlier = lastResponses.get(request.socket);
    // The client was sent `Connection: close`, so it knows that this request goes unanswered, and will send it again.
    if (earlier?.headersSent) return true;
    if (earlier) earlier.shouldKeepAlive = true;
    lastResponses.delete(request.socket);
    // The handler is put off for a turn, in which Node reads whether another request follows. A handler that answers at
    // once would otherwise send its headers before that is known.
    void nextTurn().then(() => {
      askToClose(response);
      process.nextTick(emit, event, ...args);
    });
    return true;
  };
  defineHidden(server, 'emit', intercept);
  return () => {
    if (read(server, 'emit') !== intercept) return;
    if (ownEmit) Object.defineProperty(server, 'emit', ownEmit);
    else Reflect.deleteProperty(server, 'emit');
  };
}
