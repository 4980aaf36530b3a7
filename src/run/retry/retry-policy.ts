import { sizeOf, unpack } from '../../errors/batch.js';
import { compileMatcher, matchesWholly, type Test } from '../../errors/matcher.js';
import { classesOf, nameOf } from '../../errors/normalize.js';
import { walkFrom } from '../../errors/walk.js';
import { checkCount, checkDuration, checkOptional, checkOptions } from '../../support/options/checks.js';
import type { RunCore } from '../run-core.js';
import type { RetryOptions } from '../options.js';

/** The checked `retry` option: which failures are tried again, and when. */
export class RetryPolicy {
  readonly run: RunCore;
  readonly attempts: number;
  readonly maxDelay: number;
  readonly onRetry: RetryOptions['onRetry'];
  readonly #when: Test | undefined;
  readonly #delay: NonNullable<RetryOptions['delay']>;

  /** Checks the options. */
  constructor(options: RetryOptions, run: RunCore) {
    checkOptions(options, 'retry', 'an object such as { attempts: 3 }');
    const { attempts, when, delay = 200, maxDelay = 60_000, onRetry } = options;
    checkOptional('retry.onRetry', onRetry, 'function');
    this.attempts = checkCount('retry.attempts', attempts, 1);
    this.onRetry = onRetry;
    this.#when = when === undefined ? undefined : compileMatcher('retry.when', when);
    this.#delay = typeof delay === 'function' ? delay : checkDuration('retry.delay', delay);
    this.maxDelay = checkDuration('retry.maxDelay', maxDelay);
    this.run = run;
  }

  /** Whether a failure is worth another attempt. */
  accepts(error: Error): boolean {
    const [when, { errors }] = [this.#when, this.run];
    if (sizeOf(errors.sift(unpack(error))) === 0) return false;
    return when ? errors.call('when', () => matchesWholly(error, when)) === true : !hasUnrecoverable(error);
  }

  /** The wait after a failed attempt, or `undefined` if the user's function could not say. */
  delayAfter(error: Error, attempt: number): number | undefined {
    const delay = this.#delay;
    if (typeof delay === 'function') {
      return this.run.errors.call('delay', () => checkDuration('The result of delay', delay(error, attempt) ?? null));
    }
    // The random part keeps tasks that failed together from coming back together.
    return Math.ceil(Math.min(delay * 2 ** Math.min(attempt - 1, 100), this.maxDelay) * (0.5 + Math.random() / 2));
  }
}

/** Whoever throws one, as a BullMQ job does, says that another attempt is of no use or does harm. */
function hasUnrecoverable(error: Error): boolean {
  return [...walkFrom([error])].some((each) => [nameOf(each), ...classesOf(each)].includes('UnrecoverableError'));
}
