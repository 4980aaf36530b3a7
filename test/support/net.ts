import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { listen } from '../../examples/demo-site.js';

/** Serves a handler on loopback for the length of this test, and gives its origin. A concurrent test passes its own hook. */
export function serve(handler, onFinished = onTestFinished) {
  const server = createServer(handler);
  onFinished(() => server.close().closeAllConnections());
  return listen(server);
}
