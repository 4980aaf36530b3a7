import { sizeOf, unpack } from '../../errors/batch.js';
import { compileMatcher, matchesWholly, type Test } from '../../errors/matcher.js';
import { classesOf, nameOf } from '../../errors/normalize.js';
import { retryAfterIn, saysTooManyRequests } from '../../errors/retry-after.js';
import { isUsedUpError } from '../../errors/used-up.js';
import { errorsOf, walkFrom } from '../../errors/walk.js';
import { checkCount, checkDuration, checkOptional, checkOptions } from '../../support/options/checks.js';
import { isThenable } from '../../support/untrusted.js';
import type { FailedCall, PaceMaker } from '../lanes/pace.js';
import type { RetryOptions } from '../options.js';
import { ServerPace } from '../pace/server-pace.js';
import type { RunErrors } from '../run-errors.js';

/** What a failure that is worth another attempt says of the server. */
export type AcceptedFailure = Pick<FailedCall, 'isRefusal' | 'retryAfter'>;

const DEFAULT_DELAY = 200;

type OnRetry = NonNullable<RetryOptions['onRetry']>;

/**
 * The checked `retry` option, and the one place that calls its callbacks. If one of them throws, that is recorded as an
 * error of its own, and the failure in hand is the task's last.
 */
export class RetryPolicy {
  readonly attempts: number;
  readonly maxDelay: number;
  /** A task whose `Retry-After` is longer fails at once. */
  readonly maxRetryAfter: number;
  readonly makePace: PaceMaker;
  readonly #errors: RunErrors;
  readonly #when: Test | undefined;
  readonly #slowDown: Test | false | undefined;
  readonly #delay: NonNullable<RetryOptions['delay']>;
  readonly #onRetry: OnRetry | undefined;

  /** Checks the options. */
  constructor(options: RetryOptions, errors: RunErrors) {
    checkOptions(options, 'retry', 'an object such as { attempts: 3 }');
    const { attempts, when, delay = DEFAULT_DELAY, maxDelay = 60_000, onRetry, patience = 0, slowDown } = options;
    checkOptional('retry.onRetry', onRetry, 'function');
    this.attempts = checkCount('retry.attempts', attempts, 1);
    this.#onRetry = onRetry;
    this.#when = when === undefined ? undefined : compileMatcher('retry.when', when);
    this.#delay = typeof delay === 'function' ? delay : checkDuration('retry.delay', delay);
    this.maxDelay = checkDuration('retry.maxDelay', maxDelay);
    this.maxRetryAfter = Math.max(maxDelay, checkDuration('retry.patience', patience));
    this.#slowDown =
      slowDown === undefined || slowDown === false ? slowDown : compileMatcher('retry.slowDown', slowDown);
    this.makePace = (lane) => new ServerPace(lane, { patience, maxRetryAfter: this.maxRetryAfter });
    this.#errors = errors;
  }

  /** The wait before a second attempt, as far as that is known without a call to the user's function. */
  get firstDelay(): number {
    return typeof this.#delay === 'number' ? Math.min(this.#delay, this.maxDelay) : DEFAULT_DELAY;
  }

  get hasOnRetry(): boolean {
    return this.#onRetry !== undefined;
  }

  /** What a failure says of the server, or `undefined` if it is not worth another attempt. */
  accept(error: Error): AcceptedFailure | undefined {
    const isIgnored = sizeOf(this.#errors.sift(unpack(error))) === 0;
    if (isIgnored) return undefined;
    // Of a nested run's errors, some may match `slowDown` and the others `when`.
    const members = this.#slowDown ? errorsOf(error) : [];
    const others = members.filter((member) => !this.#matchesSlowDown(member));
    const saysSlowDown = others.length < members.length;
    const isAccepted = saysSlowDown ? others.every((member) => this.#passesWhen(member)) : this.#passesWhen(error);
    if (!isAccepted || [...walkFrom([error])].some(isUsedUpError)) return undefined;

    const retryAfter = retryAfterIn(error);
    const saysTooFast = saysSlowDown || retryAfter !== undefined || saysTooManyRequests(error);
    return { retryAfter, isRefusal: saysTooFast && this.#slowDown !== false };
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

  #matchesSlowDown(error: Error): boolean {
    const slowDown = this.#slowDown;
    return !!slowDown && this.#errors.call('slowDown', () => matchesWholly(error, slowDown)) === true;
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
