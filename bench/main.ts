// Runs the benchmark, and prints its tables as Markdown. docs/performance.md describes the method.
// Usage: npm run bench [-- --rounds 9 --only base --cpu --against <the folder of another build>]
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { cpus } from 'node:os';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import type { Contender } from './contenders.js';
import type { Load, Sample } from './load.js';
import type { QuotaSample } from './quota.js';
import type { ReportLoad } from './reports.js';

const { values: flags } = parseArgs({
  options: {
    rounds: { type: 'string', default: '9' },
    only: { type: 'string' },
    against: { type: 'string' },
    cpu: { type: 'boolean' },
  },
});
const rounds = Number(flags.rounds);
if (!Number.isInteger(rounds) || rounds < 1) throw new RangeError(`--rounds must be 1 or more, not ${flags.rounds}`);

if (flags.cpu) process.env.MERROR_BENCH_CPU = '1';

const BASE: Load = {
  work: 'plain',
  tasks: 100_000,
  concurrency: 16,
  failEvery: 100,
  source: 'array',
  warmUps: 0,
  batches: 1,
  scoped: true,
};
const EVERYONE: Contender[] = ['map', 'Group.go', 'p-map', 'p-limit', 'fastq', 'async', 'neo-async', 'floor'];

async function runScript<T>(script: string, args: string[], nodeFlags: string[] = [], build?: string): Promise<T> {
  const path = fileURLToPath(new URL(script, import.meta.url));
  const env = { ...process.env, MERROR_BUILD: build && pathToFileURL(`${build}/dist/index.js`).href };
  const { stdout } = await promisify(execFile)(process.execPath, [...nodeFlags, path, ...args], { env });
  return JSON.parse(stdout) as T;
}

function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? NaN;
}

/** Runs each job once a round, so that a slow spell of the machine hits all alike. */
async function interleave<T>(jobs: readonly (() => Promise<T>)[]): Promise<T[][]> {
  const results = jobs.map((): T[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [position, job] of jobs.entries()) results[position]?.push(await job());
  }
  return results;
}

async function medians(runs: readonly [Contender, Load, build?: string][]): Promise<Sample[]> {
  const jobs = runs.map(
    ([name, load, build]) =>
      () =>
        runScript<Sample>('measure.js', [name, JSON.stringify(load)], [], build),
  );
  return await medianSamples(jobs);
}

async function medianSamples(jobs: readonly (() => Promise<Sample>)[]): Promise<Sample[]> {
  return (await interleave(jobs)).map((samples) => ({
    ms: median(samples.map((sample) => sample.ms)),
    peakMb: median(samples.map((sample) => sample.peakMb)),
    addedMb: median(samples.map((sample) => sample.addedMb)),
  }));
}

function printTable(header: readonly string[], rows: readonly string[][]): void {
  for (const row of [header, header.map(() => '---'), ...rows]) console.log(`| ${row.join(' | ')} |`);
}

async function compare(load: Load, names: Contender[] = EVERYONE): Promise<void> {
  const samples = await medians(names.map((name) => [name, load]));
  const of = (name: Contender): Sample => samples[names.indexOf(name)] as Sample;
  const ratio = (a: Contender, b: Contender, key: keyof Sample): string => (of(a)[key] / of(b)[key]).toFixed(2);
  printTable(
    ['contender', 'ms', 'peak MB', '`map` ÷ this, time'],
    names.map((name) => [name, of(name).ms.toFixed(0), of(name).peakMb.toFixed(0), ratio('map', name, 'ms')]),
  );
  if (!names.includes('Group.go')) return;
  const [time, memory] = [ratio('Group.go', 'p-limit', 'ms'), ratio('Group.go', 'p-limit', 'peakMb')];
  console.log(`\nGroup.go ÷ p-limit: ${time} in time, ${memory} in peak memory`);
}

type Pair = [what: string, ours: Contender, theirs: Contender, Load];

const PEERS: Pair[] = [
  ['array', 'map', 'p-map', BASE],
  ['array, no limit', 'map', 'p-map', { ...BASE, concurrency: null }],
  ['generator', 'map', 'p-map', { ...BASE, source: 'generator' }],
  ['async generator', 'map', 'p-map', { ...BASE, source: 'asyncGenerator' }],
  ['timeouts', 'map, taskTimeout', 'p-map, setTimeout', BASE],
  ['stream', 'mapStream', 'pMapIterable', BASE],
  ['floor', 'map', 'floor', BASE],
  ['a group', 'Group.go', 'p-limit', BASE],
  ['small batches', 'map', 'p-map', { ...BASE, tasks: 3, batches: 20_000 }],
  ['small batches with a limit', 'map', 'p-map', { ...BASE, tasks: 6, concurrency: 2, batches: 10_000 }],
];

const IDLE_OPTIONS: Pair[] = [
  ['retry', 'map, retry', 'map', BASE],
  ['perKey', 'map, perKey', 'map', BASE],
];

/** Each pair, or with `--against` ours in both builds, cold and warm. */
async function pairs(cases: readonly Pair[]): Promise<void> {
  const rows: string[][] = [];
  for (const [what, ours, theirs, cold] of cases) {
    const row = [what, `${ours} ÷ ${flags.against ?? theirs}`];
    for (const load of [cold, { ...cold, warmUps: 3 * cold.batches, batches: 5 * cold.batches }]) {
      const [a, b] = (
        await medians([
          [ours, load],
          [flags.against ? ours : theirs, load, flags.against],
        ])
      ).map(({ ms }) => (ms * cold.batches) / load.batches) as [number, number];
      row.push(`${a.toFixed(0)} ÷ ${b.toFixed(0)} = ${(a / b).toFixed(2)}`);
    }
    rows.push(row);
  }
  printTable(['load', 'contenders', 'cold ms', 'warm ms'], rows);
}

async function makespan(): Promise<void> {
  const ways = ['merror', 'usual', 'best'];
  const rows: string[][] = [];
  for (const load of ['flaky', 'hosts', 'both']) {
    const samples = await medianSamples(ways.map((way) => () => runScript<Sample>('makespan.js', [load, way])));
    const best = samples[2]?.ms ?? NaN;
    rows.push([
      load,
      ...samples.map(({ ms, addedMb }) => `${ms.toFixed(0)} ms (${(ms / best).toFixed(2)}), +${addedMb.toFixed(0)} MB`),
    ]);
  }
  printTable(['load', ...ways], rows);
}

/** The rules of the pace were tuned on other servers than these. */
const QUOTA_SEEDS = { first: 100_001, count: 400 };

async function quota(): Promise<void> {
  const contenders: [title: string, name: string, build?: string][] = [
    ['`retry` with `patience: 75_000`', 'patience'],
    ['`retry`', 'retry'],
    ['p-map around p-retry', 'p-retry'],
    ["p-map around the AWS SDK's adaptive limiter", 'aws'],
  ];
  if (flags.against) contenders.push([`\`retry\` of ${flags.against}`, 'retry', flags.against]);
  const rows = contenders.map(async ([title, name, build]) => {
    const args = [name, String(QUOTA_SEEDS.first), String(QUOTA_SEEDS.count)];
    return [title, ...quotaCells(await runScript<QuotaSample[]>('quota.js', args, [], build))];
  });
  printTable(
    [
      'contender',
      'items that fail',
      'servers that lose over a tenth',
      'refusals for each item',
      "time ÷ the quota's: median; 9 in 10",
      'a tenth always refused: time ÷ that with none',
    ],
    await Promise.all(rows),
  );
}

function quotaCells(samples: readonly QuotaSample[]): string[] {
  const sum = (valueOf: (sample: QuotaSample) => number): number =>
    samples.reduce((total, each) => total + valueOf(each), 0);
  const percent = (share: number): string => `${(100 * share).toFixed(1)}%`;
  const slowdowns = samples.map(({ slowdown }) => slowdown).toSorted((a, b) => a - b);
  return [
    percent(sum(({ failed }) => failed) / sum(({ items }) => items)),
    percent(samples.filter(({ failed, items }) => failed > items / 10).length / samples.length),
    median(samples.map(({ refused, items }) => refused / items)).toFixed(2),
    `${median(slowdowns).toFixed(2)}; ${slowdowns[Math.floor(0.9 * slowdowns.length)]?.toFixed(1)}`,
    median(samples.map(({ slowdownByBadItems }) => slowdownByBadItems)).toFixed(1),
  ];
}

async function compareOverHttp(): Promise<void> {
  const server = createServer((_, response) => response.end('ok')).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  await compare({ ...BASE, work: 'http', tasks: 10_000, origin }).finally(() => server.close());
}

async function scale(): Promise<void> {
  const unlimited = { ...BASE, concurrency: null };
  const cases: [string, Contender, Load][] = [
    ['tasks', 'map', BASE],
    ['tasks with no limit', 'map', unlimited],
    ['items of a generator', 'map', { ...BASE, source: 'generator' }],
    ['items of an async generator', 'map', { ...BASE, source: 'asyncGenerator' }],
    ['tasks with a timeout', 'map, taskTimeout', BASE],
    ['tasks with keys', 'map, perKey', BASE],
    ['streamed values', 'mapStream', BASE],
    ['failures (every task fails)', 'map', { ...BASE, tasks: 10_000, failEvery: 1 }],
    ['running tasks that listen', 'map', { ...unlimited, tasks: 10_000, work: 'listens' }],
    ['cancelled tasks', 'map, failFast', { ...unlimited, tasks: 10_000, work: 'waitsForAbort' }],
  ];
  const rows: string[][] = [];
  for (const [what, name, load] of cases) {
    const larger = { ...load, tasks: 10 * load.tasks };
    const [small, large] = (await medians([
      [name, load],
      [name, larger],
    ])) as [Sample, Sample];
    const growth = (key: keyof Sample): string =>
      `${small[key].toFixed(0)} → ${large[key].toFixed(0)} (${(large[key] / small[key]).toFixed(1)}×)`;
    rows.push([`${load.tasks} ${what}`, growth('ms'), growth('peakMb'), growth('addedMb')]);
  }
  printTable(['10 times', 'ms', 'peak MB', 'MB added by the run'], rows);
}

/** The median ms of each of these loads of reports.ts. */
async function timeReports(runs: readonly [ReportLoad, size: number][]): Promise<number[]> {
  const jobs = runs.map(
    ([load, size]) =>
      () =>
        runScript<number>('reports.js', [load, String(size)]),
  );
  return (await interleave(jobs)).map(median);
}

async function labels(): Promise<void> {
  const ways: ReportLoad[] = ['withLabel', 'Builder.run', 'a Builder for each row'];
  const times = await timeReports(ways.map((way) => [way, 1_000_000]));
  const [ours = NaN] = times;
  printTable(
    ['a million rows', 'ms', '`withLabel` ÷ this'],
    times.map((ms, position) => [ways[position] ?? '', ms.toFixed(0), (ours / ms).toFixed(2)]),
  );
}

async function linear(): Promise<void> {
  const cases: [ReportLoad, size: number][] = [
    ['errors in a tree by path', 50_000],
    ['retries that are aborted', 10_000],
  ];
  const rows: string[][] = [];
  for (const [load, size] of cases) {
    const [small = NaN, large = NaN] = await timeReports([
      [load, size],
      [load, 4 * size],
    ]);
    const growth = `${small.toFixed(0)} → ${large.toFixed(0)} (${(large / small).toFixed(1)}×)`;
    rows.push([`${size} → ${4 * size} ${load}`, growth]);
  }
  printTable(['4 times', 'ms'], rows);
}

async function heap(): Promise<void> {
  for (const keys of ['0', '1', '1000000']) {
    const start = performance.now();
    const growth = await runScript<number>('heap.js', [keys], ['--expose-gc']);
    const seconds = ((performance.now() - start) / 1000).toFixed(1);
    console.log(
      `forEach over 10 million generated items, ${keys} keys: ${seconds} s, and the heap grew by ${growth.toFixed(2)} MB`,
    );
  }
}

async function bystander(): Promise<void> {
  const jobs = ['imported', 'used'].map((mode) => () => runScript<number>('bystander.js', [mode]));
  const [imported, used] = (await interleave(jobs)).map((samples) => median(samples).toFixed(0));
  console.log(`An unrelated await: ${imported} ns with merror imported, ${used} ns once it was used`);
}

const SECTIONS: Record<string, () => Promise<void>> = {
  base: () => compare(BASE),
  pairs: () => pairs(PEERS),
  options: () => pairs(IDLE_OPTIONS),
  makespan,
  quota,
  unscoped: () => compare({ ...BASE, scoped: false }),
  unlimited: () => compare({ ...BASE, concurrency: null }),
  signals: () => compare({ ...BASE, work: 'readsSignal' }),
  http: compareOverHttp,
  small: () => compare({ ...BASE, tasks: 3, batches: 100_000 }),
  labels,
  scale,
  linear,
  heap,
  bystander,
};

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}, medians of ${rounds} rounds`);
for (const name of flags.only?.split(',') ?? Object.keys(SECTIONS)) {
  const section = SECTIONS[name];
  if (!section) throw new RangeError(`--only takes ${Object.keys(SECTIONS).join(', ')}, not ${name}`);
  console.log(`\n## ${name}\n`);
  await section();
}
