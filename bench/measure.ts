// Measures one contender on one load, once, in a fresh process, and prints the sample as JSON.
import { AsyncLocalStorage } from 'node:async_hooks';
import { now } from './clock.js';
import { CONTENDERS, type Contender, hasSignals } from './contenders.js';
import { expectedFailures, type Load, type Sample, SOURCES, type Work, WORKS } from './load.js';

const name = process.argv[2] as Contender;
const load = JSON.parse(process.argv[3] ?? '') as Load;

const run = await CONTENDERS[name]();
const bare = WORKS[load.work](load);
const work: Work =
  load.work === 'readsSignal' && !hasSignals(name) ? (item) => bare(item, new AbortController()) : bare;
const items = Array.from({ length: load.tasks }, (_, index) => index);

function peakMb(): number {
  return process.resourceUsage().maxRSS / 1024;
}

function runBatch(): Promise<number> {
  return run(SOURCES[load.source](items) as number[], work, load.concurrency ?? Infinity);
}

async function measure(): Promise<Sample> {
  for (let batch = 0; batch < load.warmUps; batch++) await runBatch();
  const before = peakMb();
  const start = now();
  let failures = 0;
  for (let batch = 0; batch < load.batches; batch++) failures += await runBatch();
  const ms = now() - start;
  if (failures !== expectedFailures(load)) {
    throw new Error(`${name} counted ${failures} failures, not ${expectedFailures(load)}`);
  }
  return { ms, peakMb: peakMb(), addedMb: peakMb() - before };
}

console.log(JSON.stringify(await (load.scoped ? new AsyncLocalStorage().run({}, measure) : measure())));
