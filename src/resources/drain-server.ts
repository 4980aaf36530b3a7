import type { Server as HttpServer, ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import type { Task } from '../run/options.js';
import { nextTurn } from '../support/time.js';
import { hasMethods, read } from '../support/untrusted.js';
import { askToClose, closeAfterNextRequests } from './last-response.js';
import { waitOrForce } from './wait-or-force.js';

/** A server of `node:net`, which may be one of `node:http`. */
type AnyServer = Server & Partial<Pick<HttpServer, 'closeIdleConnections'>>;

/** A socket, with what `node:http` keeps on it: its response under way, and its parser until it is upgraded. */
type Connection = Socket & { _httpMessage?: ServerResponse | null; parser?: unknown; server?: unknown };

/** What the last sweep saw of a connection. */
interface Activity {
  /** How many bytes had crossed it, in both directions. */
  bytes: number;
  /** For how many sweeps that number has stayed the same. */
  quietSweeps: number;
}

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
  readonly #server: AnyServer;
  readonly #sockets = new Map<Connection, Activity>();
  readonly #sessions = new Set<Http2Session>();
  readonly #undos: (() => void)[] = [];

  constructor(server: Server) {
    this.#server = server;
    this.#on('connection', (socket: Socket) => this.#follow(socket));
    this.#on('secureConnection', (socket: Socket) => this.#follow(socket));
    this.#on('session', (session: Http2Session) => {
      this.#sessions.add(session);
      session.once('close', () => this.#sessions.delete(session));
    });
    for (const socket of earlierConnections(server)) this.#follow(socket);
  }

  async run(signal: AbortSignal): Promise<void> {
    const server = this.#server;
    const speaksHttp = hasMethods(server, 'setTimeout');
    if (speaksHttp) this.#undos.push(closeAfterNextRequests(server));
    // Timers fire before waiting bytes are read.
    const sweepSoon = (): void => void nextTurn().then(() => this.#sweep());
    const sweeper = speaksHttp ? setInterval(sweepSoon, SWEEP_MS).unref() : undefined;
    try {
      const closed = this.#stopAccepting();
      if (speaksHttp) this.#sweep();
      await waitOrForce(
        signal,
        () => closed,
        () => this.#cutConnections(),
      );
    } finally {
      clearInterval(sweeper);
      for (const undo of this.#undos) undo();
    }
  }

  /** Resolves when the last connection has closed. */
  #stopAccepting(): Promise<unknown> {
    const server = this.#server;
    // A server that is yet to listen has no key. It still needs `close`, or it would begin to listen later.
    const wasClosed = !server.listening && read(server, '_connectionKey') !== undefined;
    // A second `close` would emit 'close' again.
    return wasClosed ? lastConnectionClosed(server) : closeButKeepConnections(server);
  }

  #sweep(): void {
    for (const session of this.#sessions) session.close();
    let mayCloseIdle = true;
    for (const [socket, activity] of this.#sockets) {
      const bytes = socket.bytesRead + socket.bytesWritten;
      activity.quietSweeps = bytes === activity.bytes ? activity.quietSweeps + 1 : 0;
      activity.bytes = bytes;
      const isQuiet = activity.quietSweeps >= QUIET_SWEEPS;
      if (socket._httpMessage) askToClose(socket._httpMessage);
      // Node does not count a client that has sent nothing as idle.
      if (isQuiet && socket.bytesRead === 0) socket.destroy();
      else if (onlyLooksIdle(socket, isQuiet)) mayCloseIdle = false;
    }
    if (mayCloseIdle) this.#server.closeIdleConnections?.();
  }

  #cutConnections(): void {
    for (const connection of this.#sockets.keys()) {
      // Some servers, such as ssh2's, hand out an object of their own in place of the socket.
      if (hasMethods(connection, 'destroy')) connection.destroy();
      else if (hasMethods(connection, 'end')) connection.end();
    }
  }

  #follow(socket: Connection): void {
    if (socket.destroyed || this.#sockets.has(socket)) return;
    this.#sockets.set(socket, { bytes: -1, quietSweeps: 0 });
    socket.once('close', () => this.#sockets.delete(socket));
  }

  #on<A extends unknown[]>(event: string, listener: (...args: A) => void): void {
    const untyped = listener as (...args: unknown[]) => void;
    this.#server.prependListener(event, untyped);
    this.#undos.push(() => this.#server.off(event, untyped));
  }
}

/** Whether Node would close a connection as idle although it is still reading its answer, or has only just had it. */
function onlyLooksIdle({ _httpMessage: response, parser }: Connection, isQuiet: boolean): boolean {
  if (response) return response.writableEnded;
  return Boolean(parser) && !isQuiet;
}

function lastConnectionClosed(server: Server): Promise<void> {
  return new Promise((resolve) => {
    server.getConnections((_, count) => {
      if (count > 0) server.once('close', resolve);
      else resolve();
    });
  });
}

/** A plain `close` would drop the connections that look idle this instant, and cut the requests that are on their way. */
function closeButKeepConnections(server: AnyServer): Promise<unknown> {
  return new Promise((resolve) => {
    const inheritsMethod = server.closeIdleConnections && !Object.hasOwn(server, 'closeIdleConnections');
    if (inheritsMethod) server.closeIdleConnections = () => {};
    try {
      server.close(resolve);
    } finally {
      if (inheritsMethod) delete server.closeIdleConnections;
    }
  });
}

/** The connections that a server has already. Node has no public way to list them, so this finds what it can. */
function earlierConnections(server: Server): Connection[] {
  const { _getActiveHandles } = process as { _getActiveHandles?: () => Connection[] };
  const plainSockets = _getActiveHandles?.().filter((handle) => handle.server === server) ?? [];
  return [...plainSockets, ...socketsOfParsers(server)];
}

/** Under TLS, requests run on other sockets than those that the process lists. */
function socketsOfParsers(server: Server): Connection[] {
  const key = Object.getOwnPropertySymbols(server).find(({ description }) => description === 'http.server.connections');
  if (!key) return [];
  const list = read(server, key) as { all?(): { socket?: Connection }[] } | undefined;
  return list?.all?.().flatMap(({ socket }) => socket ?? []) ?? [];
}
