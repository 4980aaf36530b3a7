// The input and the API of the ETL example, each with a few faults.
import { createServer, type Server } from 'node:http';
import { listen } from './demo-site.js';

/** What the API allows. It answers 429 beyond that. */
export const QUOTA = { requests: 1000, ms: 250 };

/** Lines of NDJSON. Every 4,000th is cut short. */
export function* orders(count: number): Iterable<string> {
  const notes = 'x'.repeat(10_000);
  for (let id = 1; id <= count; id++) {
    const line = JSON.stringify({ id, customer: id, notes });
    yield `${id % 4000 === 0 ? line.slice(0, 9) : line}\n`;
  }
}

/** Starts an API on loopback that knows all but every 3,000th customer. */
export async function startCustomerApi(): Promise<{ server: Server; origin: string }> {
  let window = { end: 0, requests: 0 };
  const server = createServer(({ url = '' }, response) => {
    if (Date.now() >= window.end) window = { end: Date.now() + QUOTA.ms, requests: 0 };
    const id = Number(url.split('/').at(-1));
    if (++window.requests > QUOTA.requests) response.writeHead(429).end('over the quota');
    else if (id % 3000 === 0) response.writeHead(404).end('no such customer');
    else response.end(JSON.stringify({ id, name: `Customer ${id}` }));
  });
  return { server, origin: await listen(server) };
}
