// Checks every JSON file under a folder on a piscina pool, and prints one report.
// Usage: npx tsx examples/worker-pool.ts [folder]
import { type JobReport, mapSettled, receiveJob, runMain } from 'merror';
import { Piscina } from 'piscina';
import { listFiles, pathOf, printReport } from './json-files.js';

await runMain(
  async (group) => {
    const files = await listFiles();
    const pool = new Piscina<string, JobReport<number>>({
      filename: new URL('worker-pool-job.ts', import.meta.url).href,
    });
    group.defer(() => pool.destroy());

    const { results, error } = await mapSettled(
      files,
      (file, { signal }) => pool.run(pathOf(file), { signal }).then(receiveJob),
      { label: 'check', itemLabel: (file) => file, concurrency: pool.maxThreads * 2 },
    );
    printReport(results, error);
  },
  { cascade: true },
);
