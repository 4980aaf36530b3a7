import { sizeOf, unpack } from '../../errors/batch.js';
import { compileMatcher, matchesWholly, type Test } from '../../errors/matcher.js';
import { classesOf, nameOf } from '../../errors/normalize.js';
import { retryAfterIn, saysTooManyRequests } from '../../errors/retry-after.js';
import { isUsedUpError } from '../../errors/used-up.js';
import { walkFrom } from '../../errors/walk.js';
import { checkCount, checkDuration, checkOptional, checkOptions } from '../../support/options/checks.js';
import { isThenable } from '../../support/untrusted.js';
import type { FailedCall, PaceMaker } from '../lanes/pace.js';
import type { RetryOptions } from '../options.js';
import { BriskPace } from '../pace/brisk-pace.js';
import type { RunErrors } from '../run-errors.js';

/** What a failure that is worth another attempt says of the server. */
export type AcceptedFailure = Pick<FailedCall, 'isRefusal' | 'retryAfter'>;

type OnRetry = NonNullable<RetryOptions['onRetry']>;

/**
 * The checked `retry` option, and the one place that calls its callbacks. If one of them throws, that is recorded as an
 * error of its own, and the failure in hand is the task's last.
 */
export class RetryPolicy {
  readonly attempts: number;
  readonly maxDelay: number;
  readonly makePace: PaceMaker;
  readonly #errors: RunErrors;
  readonly #when: Test | undefined;
  readonly #delay: NonNullable<RetryOptions['delay']>;
  readonly #onRetry: OnRetry | undefined;

  /** Checks the options. */
  constructor(options: RetryOptions, errors: RunErrors) {
    checkOptions(options, 'retry', 'an object such as { attempts: 3 }');
    const { attempts, when, delay = 200, maxDelay = 60_000, onRetry } = options;
    checkOptional('retry.onRetry', onRetry, 'function');
    this.attempts = checkCount('retry.attempts', attempts, 1);
    this.#onRetry = onRetry;
    this.#when = when === undefined ? undefined : compileMatcher('retry.when', when);
    this.#delay = typeof delay === 'function' ? delay : checkDuration('retry.delay', delay);
    this.maxDelay = checkDuration('retry.maxDelay', maxDelay);
    this.makePace = (lane) => new BriskPace(lane, maxDelay);
    this.#errors = errors;
  }

  get hasOnRetry(): boolean {
    return this.#onRetry !== undefined;
  }

  /** What a failure says of the server, or `undefined` if it is not worth another attempt. */
  accept(error: Error): AcceptedFailure | undefined {
    const isIgnored = sizeOf(this.#errors.sift(unpack(error))) === 0;
    if (isIgnored || !this.#passesWhen(error) || [...walkFrom([error])].some(isUsedUpError)) return undefined;
    const retryAfter = retryAfterIn(error);
    return { retryAfter, isRefusal: retryAfter !== undefined || saysTooManyRequests(error) };
  }

  /** The wait after a failed attempt, or `undefined` if the user's function could not say. */
  delayAfter(error: Error, attempt: number): number | undefined {
    const delay = this.#delay;
    if (typeof delay === 'function') {
      return this.#errors.call('delay', () => checkDuration('The result of delay', delay(error, attempt) ?? null));
    }
    // The random part keeps tasks that failed together from coming back together.
    return Math.ceil(Math.min(delay * 2 ** Math.min(attempt - 1, 100), this.maxDelay) * (0.5 + Math.random() / 2));
  }

  /** Calls `onRetry`. Gives `undefined` if that throws, and else its promise, if it returns one. */
  onRetry(retry: Parameters<OnRetry>[0]): { readonly preparation: Promise<unknown> | undefined } | undefined {
    const onRetry = this.#onRetry;
    const result = this.#errors.call('onRetry', () => {
      const returned = onRetry?.(retry);
      // A lazy thenable would do its work again for each `then`.
      return isThenable(returned) ? Promise.resolve(returned) : 'done';
    });
    return result && { preparation: result === 'done' ? undefined : result };
  }

  #passesWhen(error: Error): boolean {
    const when = this.#when;
    if (!when) return !hasUnrecoverable(error);
    return this.#errors.call('when', () => matchesWholly(error, when)) === true;
  }
}

/** Whoever throws one, as a BullMQ job does, says that another attempt is of no use or does harm. */
function hasUnrecoverable(error: Error): boolean {
  return [...walkFrom([error])].some((each) => [nameOf(each), ...classesOf(each)].includes('UnrecoverableError'));
}
