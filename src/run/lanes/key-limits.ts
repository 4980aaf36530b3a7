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
import { Lane } from './lane.js';

/** Checks the `perKey` option, and gives what makes the lane of a unit's key. That throws if `limitsFor` fails. */
export function laneMaker(options: KeyOptions): (key: unknown, unit: Unit) => Lane {
  checkOptions(options, 'perKey');
  const { concurrency = 1, interval = 0, failFast = false, limitsFor } = options;
  checkOptional('perKey.failFast', failFast, 'boolean');
  checkOptional('perKey.limitsFor', limitsFor, 'function');
  checkLimits('perKey', concurrency, interval);
  return (key, unit) => {
    if (!limitsFor) return new Lane(key, concurrency, interval, failFast);
    const name = 'limitsFor(key)';
    const limits = unit.context.runInAsyncScope(limitsFor, options, key) ?? {};
    checkOptions(limits, name, 'an object such as { concurrency: 8 }, or undefined');
    if (isThenable(limits)) throw invalidArgument(name, 'the limits themselves', limits);
    checkSpelling(limits, { names: ['concurrency', 'interval'] });
    const own = [limits.concurrency ?? concurrency, limits.interval ?? interval] as const;
    checkLimits(name, ...own);
    return new Lane(key, ...own, failFast);
  };
}

function checkLimits(name: string, concurrency: number, interval: number): void {
  checkCount(`${name}.concurrency`, concurrency, 1);
  // The key's second task would wait for ever.
  if (checkDuration(`${name}.interval`, interval) === Infinity) {
    throw invalidArgument(`${name}.interval`, 'finite', interval, RangeError);
  }
}
