// Measures one load of reporting, once, in a fresh process, and prints its milliseconds.
// Its arguments are the load's name and its size.
import { now } from './clock.js';
import { merror } from './contenders.js';

const { addToContext, Builder, formatError, mapSettled, withLabel } = await merror();

/** Prepares a load, and gives the part that is timed. That throws if its result is wrong. */
type Prepare = (items: number[]) => () => unknown;

// Capturing stacks would be most of what is measured.
Error.stackTraceLimit = 0;

function expectCount(what: string, actual: number | undefined, expected: number): void {
  if (actual !== expected) throw new Error(`There were ${actual} ${what}, not ${expected}`);
}

async function importRow(row: number): Promise<void> {
  if ((await Promise.resolve(row)) % 100 === 99) addToContext(new Error('bad row'));
}

/** Rows of one `await` under one builder, 100 at a time, of which 1% report. `enter` gives each its scope. */
function rows(enter: (row: number, builder: InstanceType<typeof Builder>) => Promise<void>): Prepare {
  return (items) => async () => {
    const builder = new Builder();
    await builder.run(async () => {
      for (let start = 0; start < items.length; start += 100) {
        await Promise.all(items.slice(start, start + 100).map((row) => enter(row, builder)));
      }
    });
    expectCount('errors', builder.size, Math.floor(items.length / 100));
  };
}

const LOADS = {
  withLabel: rows((row) => withLabel(row, () => importRow(row))),
  'Builder.run': rows((row, builder) => builder.run(() => importRow(row))),
  'a Builder for each row': rows(async (row, builder) => {
    const own = new Builder();
    await own.run(() => importRow(row));
    builder.add(own.build(), { label: row });
  }),

  /** Each line of a file has two errors. */
  'errors in a tree by path': (items) => {
    const builder = new Builder();
    const report = (item: number): boolean => addToContext(new RangeError(`bad ${item}`), { label: item % 2 });
    for (const item of items) builder.run(() => withLabel(`line ${Math.floor(item / 2)}`, () => report(item)));
    const error = builder.build();
    return () => {
      const tree = formatError(error, { groupBy: 'path', maxEntries: Infinity, color: false });
      expectCount('lines', tree.split('\n').length, 1 + 1.5 * items.length);
    };
  },

  /** Each task reports an error, throws it too, and waits for its retry. The run is aborted once all of them wait. */
  'retries that are aborted': (items) => async () => {
    const controller = new AbortController();
    let waiting = 0;
    const onRetry = (): void => {
      waiting++;
      if (waiting === items.length) setImmediate(() => controller.abort());
    };
    const task = (): never => {
      const error = new Error('failed');
      addToContext(error);
      throw error;
    };
    const retry = { attempts: 2, delay: () => 3_600_000, maxDelay: Infinity, onRetry };
    const { error } = await mapSettled(items, task, { retry, signal: controller.signal });
    // The abort's reason is one more.
    expectCount('errors', error?.errors.length, items.length + 1);
  },
} satisfies Record<string, Prepare>;

/** A load's name. */
export type ReportLoad = keyof typeof LOADS;

const items = Array.from({ length: Number(process.argv[3]) }, (_, index) => index);
const timed = LOADS[process.argv[2] as ReportLoad](items);
const start = now();
await timed();
console.log(now() - start);
