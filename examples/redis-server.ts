// A throwaway Redis on a free loopback port.
import { spawn } from 'node:child_process';
import { freePort } from './demo-site.js';

const HOW_TO_INSTALL = 'install it with `apt-get install redis-server` or `brew install redis`';

/** Starts `redis-server` with these further arguments, and resolves once it takes connections. */
export async function startRedis(...settings: string[]): Promise<{ url: string; stop: () => Promise<void> }> {
  const port = String(await freePort());
  const server = spawn('redis-server', ['--bind', '127.0.0.1', '--port', port, '--save', '', ...settings]);
  const closed = new Promise((resolve) => server.once('close', resolve));
  await new Promise<void>((resolve, reject) => {
    let output = '';
    server.stdout.on('data', (chunk: Buffer) => {
      output += chunk.toString();
      if (output.includes('Ready to accept connections')) resolve();
    });
    server.once('error', (cause) => reject(new Error(`Cannot start redis-server: ${HOW_TO_INSTALL}`, { cause })));
    server.once('exit', () => reject(new Error(`redis-server stopped at once: ${output}`)));
  });

  const stop = async (): Promise<void> => {
    server.kill();
    await closed;
  };
  return { url: `redis://127.0.0.1:${port}`, stop };
}
