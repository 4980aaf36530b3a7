import {
  checkCount,
  checkDuration,
  checkOptional,
  checkOptions,
  invalidArgument,
} from '../../support/options/checks.js';
import { checkSpelling } from '../../support/options/suspect-use.js';
import { isThenable } from '../../support/untrusted.js';
import type { KeyOptions } from '../options.js';
import type { Unit } from '../unit.js';
import type { LaneLimits } from './lane.js';

/** Gives the limits of a key, in the async context of its first task. It throws if the user's `limitsFor` fails. */
export type LimitsOfKey = (key: unknown, firstTask: Unit) => LaneLimits;

/** Checks the `perKey` option. */
export function limitsByKey(options: KeyOptions): LimitsOfKey {
  checkOptions(options, 'perKey');
  const { concurrency = 1, interval = 0, failFast = false, limitsFor } = options;
  checkOptional('perKey.failFast', failFast, 'boolean');
  checkOptional('perKey.limitsFor', limitsFor, 'function');
  const usual = checkLimits('perKey', { concurrency, interval, failFast });
  if (!limitsFor) return () => usual;
  return (key, firstTask) => {
    const name = 'limitsFor(key)';
    const own = firstTask.context.runInAsyncScope(limitsFor, options, key) ?? {};
    checkOptions(own, name, 'an object such as { concurrency: 8 }, or undefined');
    if (isThenable(own)) throw invalidArgument(name, 'the limits themselves', own);
    checkSpelling(own, { names: ['concurrency', 'interval'] });
    return checkLimits(name, {
      ...usual,
      concurrency: own.concurrency ?? concurrency,
      interval: own.interval ?? interval,
    });
  };
}

function checkLimits(name: string, limits: LaneLimits): LaneLimits {
  const { concurrency, interval } = limits;
  checkCount(`${name}.concurrency`, concurrency, 1);
  // The key's second task would wait for ever.
  if (checkDuration(`${name}.interval`, interval) === Infinity) {
    throw invalidArgument(`${name}.interval`, 'finite', interval, RangeError);
  }
  return limits;
}
