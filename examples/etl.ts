// Enriches each row of a large NDJSON file through an API that has a quota, and writes the good rows in order.
// Usage: npx tsx examples/etl.ts [rows]. It makes the file, 10 kB a row, and the API itself. Its memory stays flat.
import { createReadStream, createWriteStream } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream/promises';
import { addToContext, mapStream, runMain, type Task } from 'merror';
import pThrottle from 'p-throttle';
import { orders, QUOTA, startCustomerApi } from './etl-demo.js';

await runMain(
  async (group) => {
    const rows = Number(process.argv[2] ?? 10_000);
    if (!Number.isSafeInteger(rows) || rows < 0) throw new RangeError(`rows must be a count, not ${process.argv[2]}`);
    const folder = await mkdtemp(join(tmpdir(), 'merror-etl-'));
    const [input, output] = [join(folder, 'orders.ndjson'), join(folder, 'enriched.ndjson')];
    group.defer(() => rm(input, { force: true }));
    await pipeline(orders(rows), createWriteStream(input));
    const { server, origin } = await startCustomerApi();
    group.defer(server);

    const enriched = mapStream(linesOf(input), (line, task) => enrich(line, origin, task), {
      itemLabel: (_, index) => `line ${index + 1}`,
      concurrency: 16,
      // Half of the quota, since requests do not arrive as evenly as they leave.
      throttle: pThrottle({ limit: QUOTA.requests / 2, interval: QUOTA.ms })(() => {}),
      taskTimeout: 10_000,
      maxErrors: 1000,
    });

    // The stream throws after its last value. That must not fail the pipeline, which would drop what it has buffered.
    async function* goodRows(): AsyncIterable<string> {
      try {
        yield* enriched;
      } catch (error) {
        addToContext(error);
      }
    }
    await pipeline(goodRows, createWriteStream(output));
    console.log(`wrote ${output}`);
  },
  { label: 'etl', cascade: true },
);

async function* linesOf(path: string): AsyncIterable<string> {
  yield* createInterface({ input: createReadStream(path), crlfDelay: Infinity });
}

async function enrich(line: string, origin: string, { signal }: Task): Promise<string> {
  const order = JSON.parse(line) as { customer: number };
  const response = await fetch(`${origin}/customers/${order.customer}`, { signal });
  const body = await response.text();
  if (!response.ok) throw Object.assign(new Error(body), { code: `HTTP_${response.status}` });
  return `${JSON.stringify({ ...order, customer: JSON.parse(body) as unknown })}\n`;
}
