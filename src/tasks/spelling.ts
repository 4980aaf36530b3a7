import { BUILDER_OPTIONS } from '../collect/options.js';
import type { GroupOptions } from '../run/options.js';
import { checkSpelling, type Vocabulary } from '../support/options/suspect-use.js';

const RETRY = 'retry: { attempts: n }';

const OPTIONS: Vocabulary = {
  names: [
    ...'concurrency failFast signal timeout taskTimeout grace cascade echo throttle retry perKey onProgress'.split(' '),
    ...'itemLabel ordered buffer'.split(' '),
    ...BUILDER_OPTIONS,
  ],
  foreign: {
    limit: 'concurrency',
    maxConcurrency: 'concurrency',
    maxConcurrent: 'concurrency',
    parallel: 'concurrency',
    stopOnError: 'failFast',
    bail: 'failFast',
    abortSignal: 'signal',
    retries: RETRY,
    maxRetries: RETRY,
    attempts: RETRY,
    maxAttempts: RETRY,
    patience: 'it inside retry',
    slowDown: 'it inside retry',
    timeoutMs: 'timeout, or taskTimeout',
    backpressure: 'buffer',
    intervalCap: 'throttle',
  },
};

const RETRY_OPTIONS: Vocabulary = {
  names: ['attempts', 'when', 'delay', 'maxDelay', 'onRetry', 'patience', 'slowDown'],
  foreign: { minTimeout: 'delay', maxTimeout: 'maxDelay', shouldRetry: 'when', onFailedAttempt: 'onRetry' },
};

const KEY_OPTIONS: Vocabulary = { ...OPTIONS, names: ['key', 'concurrency', 'interval', 'limitsFor', 'failFast'] };

/** Warns of options of a group or a fan-out that are misnamed. */
export function checkOptionNames(options: GroupOptions): void {
  checkSpelling(options, OPTIONS);
  checkSpelling(options.retry, RETRY_OPTIONS);
  checkSpelling(options.perKey, KEY_OPTIONS);
}
