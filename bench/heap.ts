// Prints how far the live heap grows, in MB, while `forEach` goes over 10 million generated items.
// Run it with --expose-gc. An argument is a number of keys to spread them over.
import { forEach, MultiError } from 'merror';

const ITEMS = 10_000_000;
const FAILURE = new Error('failed');

function liveMb(): number {
  if (!globalThis.gc) throw new Error('Run this with --expose-gc');
  globalThis.gc();
  return process.memoryUsage().heapUsed / 2 ** 20;
}

const before = liveMb();
let peak = before;

function* generate(): Iterable<number> {
  for (let item = 1; item <= ITEMS; item++) {
    if (item % 500_000 === 0) peak = Math.max(peak, liveMb());
    yield item;
  }
}

async function work(item: number): Promise<void> {
  if ((await Promise.resolve(item)) % 100 === 0) throw FAILURE;
}

const keys = Number(process.argv[2] ?? 0);
const perKey = keys > 0 ? { key: (item: number) => item % keys } : undefined;
const error = await forEach(generate(), work, { concurrency: 16, maxErrors: 100, perKey }).catch(
  (thrown: unknown) => thrown,
);
if (!(error instanceof MultiError) || error.errors.length + error.dropped !== ITEMS / 100) {
  throw new Error('forEach counted the wrong number of failures', { cause: error });
}
console.log(peak - before);
