import { toError } from '../../errors/normalize.js';
import type { JobRun } from '../job-run.js';

/**
 * The same run, or a failed one if BullMQ cannot store its value, as when that is circular or holds a BigInt. BullMQ
 * would fail the job too, but would drop the job report around the value, and with it all that the job reported.
 */
export function failIfUnstorable<R>(run: JobRun<R>, { isSandboxed }: { isSandboxed: boolean }): JobRun<R> {
  if (run.error || !run.reported) return run;
  try {
    // The value of a sandbox that is a thread is cloned before it is stored.
    const isCloned = isSandboxed && !process.getBuiltinModule('node:worker_threads').isMainThread;
    JSON.stringify(isCloned ? structuredClone(run.value) : run.value);
    return run;
  } catch (problem) {
    return { error: toError(problem), reported: run.reported };
  }
}
