import type { Server as HttpServer, IncomingMessage, ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import type { Task } from '../run/options.js';
import { hasMethods, read } from '../support/untrusted.js';

/** A socket, with what `node:http` keeps on it: its response under way, and its parser until it is upgraded. */
type Connection = Socket & { _httpMessage?: ServerResponse | null; parser?: unknown; server?: unknown };

/** A connection is idle once it has been silent this long. A busy client's next request is here sooner. */
const SILENCE_MS = 100;

/** Whether a value is a server of `node:net`, or one that is built on that. */
export function isServer(value: unknown): value is Server {
  return hasMethods(value, 'on', 'listen', 'close', 'getConnections');
}

/**
 * Starts to follow a server's connections, and gives the function that stops it: it stops accepting, finishes its
 * requests, and closes each connection once that is idle. If the task is aborted, what is left is destroyed.
 */
export function drainerOf(server: Server): (task: Task) => Promise<void> {
  const drain = new ServerDrain(server);
  return ({ signal }) => drain.run(signal);
}

class ServerDrain {
  readonly #server: Server & Partial<Pick<HttpServer, 'closeIdleConnections'>>;
  /** With how many bytes had crossed each at the last look. */
  readonly #sockets = new Map<Connection, number | undefined>();
  readonly #sessions = new Set<Http2Session>();
  readonly #undos: (() => void)[] = [];

  constructor(server: Server) {
    this.#server = server;
    for (const event of ['connection', 'secureConnection']) this.#on(event, (socket: Socket) => this.#follow(socket));
    this.#on('session', (session: Http2Session) => {
      this.#sessions.add(session.once('close', () => this.#sessions.delete(session)));
    });
    for (const socket of earlierConnections(server)) this.#follow(socket);
  }

  async run(signal: AbortSignal): Promise<void> {
    const server = this.#server;
    const speaksHttp = hasMethods(server, 'setTimeout');
    // Listening would switch on the compatibility layer of an HTTP/2 server that does without.
    if (server.listenerCount('request') > 0) {
      this.#on('request', (_: IncomingMessage, response: ServerResponse) => askToClose(response));
    }
    signal.addEventListener('abort', () => this.#sockets.forEach((_, socket) => socket.destroy()));
    const sweeper = speaksHttp ? setInterval(() => this.#sweep(), SILENCE_MS).unref() : undefined;
    try {
      const closed = this.#stopAccepting();
      if (speaksHttp) this.#sweep();
      await closed;
    } finally {
      clearInterval(sweeper);
      for (const undo of this.#undos) undo();
    }
  }

  #stopAccepting(): Promise<unknown> {
    const server = this.#server;
    // A second `close` would emit 'close' again. A server that is yet to listen has no key, and must be called off.
    if (!server.listening && read(server, '_connectionKey') !== undefined) {
      return new Promise((resolve) =>
        server.getConnections((_, count) => (count > 0 ? server.once('close', resolve) : resolve(undefined))),
      );
    }
    return new Promise((resolve) => {
      // `close` would drop the connections that look idle this instant, and cut the requests that are on their way.
      const shadows = server.closeIdleConnections && !Object.hasOwn(server, 'closeIdleConnections');
      if (shadows) server.closeIdleConnections = () => {};
      try {
        server.close(resolve);
      } finally {
        if (shadows) delete server.closeIdleConnections;
      }
    });
  }

  #sweep(): void {
    for (const session of this.#sessions) session.close();
    let mayCloseIdle = true;
    for (const [socket, before] of this.#sockets) {
      const bytes = socket.bytesRead + socket.bytesWritten;
      const response = socket._httpMessage;
      this.#sockets.set(socket, bytes);
      if (response) askToClose(response);
      // Node does not count a client that has said nothing as idle.
      if (before !== undefined && socket.bytesRead === 0) socket.destroy();
      // Node does count as idle one that has only just been answered, or is still reading its answer.
      else if (response ? response.writableEnded : socket.parser && bytes !== before) mayCloseIdle = false;
    }
    if (mayCloseIdle) this.#server.closeIdleConnections?.();
  }

  #follow(socket: Connection): void {
    if (socket.destroyed || this.#sockets.has(socket)) return;
    this.#sockets.set(
      socket.once('close', () => this.#sockets.delete(socket)),
      undefined,
    );
  }

  #on<A extends unknown[]>(event: string, listener: (...args: A) => void): void {
    const untyped = listener as (...args: unknown[]) => void;
    this.#server.prependListener(event, untyped);
    this.#undos.push(() => this.#server.off(event, untyped));
  }
}

/** Makes an HTTP/1 response the last of its connection, if there is still time to tell the client. */
function askToClose(response: ServerResponse): void {
  if (response.req.httpVersionMajor === 1 && !response.headersSent) response.setHeader('connection', 'close');
}

/** The connections that a server has already. Node has no public way to list them, so this finds what it can. */
function earlierConnections(server: Server): Connection[] {
  const { _getActiveHandles } = process as { _getActiveHandles?: () => Connection[] };
  const raw = _getActiveHandles?.().filter((handle) => handle.server === server) ?? [];
  // Under TLS, requests run on other sockets than those.
  const key = Object.getOwnPropertySymbols(server).find(({ description }) => description === 'http.server.connections');
  const parsers = key && (read(server, key) as { all?(): { socket?: Connection }[] } | undefined)?.all?.();
  return [...raw, ...(parsers?.flatMap(({ socket }) => socket ?? []) ?? [])];
}
