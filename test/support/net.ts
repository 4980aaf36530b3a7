import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { listen } from '../../examples/demo-site.js';

/** Serves a handler on loopback for the length of this test, and gives its origin. */
export function serve(handler) {
  const server = createServer(handler);
  onTestFinished(() => server.close().closeAllConnections());
  return listen(server);
}
