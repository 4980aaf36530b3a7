// A site on loopback, with one address for each way in which a fetch can go.
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';

/** Starts the site, and gives its URLs. */
export async function startDemoSite(): Promise<{ urls: string[]; close: () => void }> {
  let [flakyCalls, aboutCalls] = [0, 0];
  const server = createServer(({ url }, response) => {
    if (url === '/hangs') return;
    if (url === '/missing') response.statusCode = 404;
    if (url === '/broken' || (url === '/flaky' && flakyCalls++ === 0)) response.statusCode = 500;
    if (url === '/about' && aboutCalls++ === 0) response.setHeader('retry-after', 1).statusCode = 429;
    if (url !== '/untyped') response.setHeader('content-type', 'text/html');
    response.end(`<h1>${response.statusCode}</h1>`);
  });
  const origin = await listen(server);

  const refusing = `http://127.0.0.1:${await freePort()}`;

  const paths = ['/home', '/missing', '/hangs', '/flaky', '/broken', '/untyped', '/about'];
  return {
    urls: [...paths.map((path) => origin + path), `${refusing}/refused`],
    close: () => server.close().closeAllConnections(),
  };
}

/** Starts a server on a free loopback port, and gives its origin. */
export async function listen(server: Server): Promise<string> {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** A loopback port that nothing listens on. */
export async function freePort(): Promise<number> {
  const probe = createServer();
  const { port } = new URL(await listen(probe));
  await once(probe.close(), 'close');
  return Number(port);
}
