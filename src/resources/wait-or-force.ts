// This package's index loads a dozen files, and each file adds to the time that importing merror takes.
import { execute } from 'abort-controller-x/lib/execute.js';

/**
 * Calls `wait`, and waits for it until `signal` aborts. Then it calls `force`, and resolves: the abort is the task's own
 * timeout, which is recorded already. It rejects with what either function throws.
 */
export async function waitOrForce(signal: AbortSignal, wait: () => Promise<unknown>, force: () => void): Promise<void> {
  try {
    await execute(signal, (resolve, reject) => {
      wait().then(resolve, reject);
      // Being async makes a throw a rejection. In an abort listener it would be an uncaught error.
      return async () => force();
    });
  } catch (error) {
    if (!signal.aborted || error !== signal.reason) throw error;
  }
}
