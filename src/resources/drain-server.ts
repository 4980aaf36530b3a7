import type { Server as HttpServer, ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import type { Task } from '../run/options.js';
import { nextTurn } from '../support/time.js';
import { hasMethods, read } from '../support/untrusted.js';
import { askToClose, closeAfterNextRequests } from './last-response.js';

/** A socket, with what `node:http` keeps on it: its response under way, and its parser until it is upgraded. */
type Connection = Socket & { _httpMessage?: ServerResponse | null; parser?: unknown; server?: unknown };

// A connection is idle once it has been silent for 100 ms. A busy client's next request is here sooner. The time is
// counted in sweeps, because while the thread is blocked the clock goes on and no bytes are read.
const SWEEP_MS = 25;
const QUIET_SWEEPS = 4;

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
  /** With how many bytes had crossed each at the last sweep, and for how many sweeps that has been so. */
  readonly #sockets = new Map<Connection, { bytes: number; quiet: number }>();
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
    if (speaksHttp) this.#undos.push(closeAfterNextRequests(server));
    signal.addEventListener('abort', () => this.#sockets.forEach((_, socket) => socket.destroy()));
    // Timers fire before waiting bytes are read.
    const sweepSoon = (): void => void nextTurn().then(() => this.#sweep());
    const sweeper = speaksHttp ? setInterval(sweepSoon, SWEEP_MS).unref() : undefined;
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
    for (const [socket, seen] of this.#sockets) {
      const bytes = socket.bytesRead + socket.bytesWritten;
      const response = socket._httpMessage;
      seen.quiet = bytes === seen.bytes ? seen.quiet + 1 : 0;
      seen.bytes = bytes;
      const isQuiet = seen.quiet >= QUIET_SWEEPS;
      if (response) askToClose(response);
      // Node does not count a client that has said nothing as idle.
      if (isQuiet && socket.bytesRead === 0) socket.destroy();
      // Node does count as idle one that has only just been answered, or is still reading its answer.
      else if (response ? response.writableEnded : socket.parser && !isQuiet) mayCloseIdle = false;
    }
    if (mayCloseIdle) this.#server.closeIdleConnections?.();
  }

  #follow(socket: Connection): void {
    if (socket.destroyed || this.#sockets.has(socket)) return;
    this.#sockets.set(
      socket.once('close', () => this.#sockets.delete(socket)),
      { bytes: -1, quiet: 0 },
    );
  }

  #on<A extends unknown[]>(event: string, listener: (...args: A) => void): void {
    const untyped = listener as (...args: unknown[]) => void;
    this.#server.prependListener(event, untyped);
    this.#undos.push(() => this.#server.off(event, untyped));
  }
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
