// A server, a job worker and a journal file that stop in order, beside a service that hangs.
// Usage: npx tsx examples/shutdown.ts [--wait]. It sends itself a request and, while that is in flight, SIGTERM.
// With --wait it leaves both to you. It exits with 1, because of the service that hangs.
import { createWriteStream } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Shutdown } from 'merror';
import { listen } from './demo-site.js';

const shutdown = new Shutdown({ label: 'shutdown', timeout: 10_000 });

const journalPath = join(await mkdtemp(join(tmpdir(), 'merror-example-')), 'journal.log');
const journal = createWriteStream(journalPath);
shutdown.add('journal', () => journal.end('journal closed\n'));

const working = work();
// Its time ends before the reserve starts at 8 s, so the journal is never closed while it is waited for.
shutdown.add('worker', () => working, { uses: ['journal'], timeout: 7000 });

const server = createServer((_request, response) => {
  console.log('request in flight');
  setTimeout(() => {
    journal.write('request answered\n');
    response.end('done');
  }, 300);
});
const origin = await listen(server);
// It stops accepting, finishes its requests, and closes each connection once that is idle.
shutdown.add('http', server, { uses: ['journal'], timeout: 7000 });

shutdown.add('metrics', () => new Promise(() => {}), { timeout: 1000 });

shutdown.listen();
console.log(`journal: ${journalPath}\nserving: ${origin}`);

if (!process.argv.includes('--wait')) {
  server.once('request', () => process.kill(process.pid, 'SIGTERM'));
  const response = await fetch(origin);
  console.log(`answer: ${response.status} ${await response.text()}`);
}

/** Takes jobs until closing begins, and finishes the one in hand. */
async function work(): Promise<void> {
  for (let job = 1; !shutdown.signal.aborted; job++) {
    journal.write(`job ${job} started\n`);
    await sleep(100);
    journal.write(`job ${job} done\n`);
  }
}
