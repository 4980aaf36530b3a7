import { isObject, keysOf, orElse, read } from '../support/untrusted.js';
import type { JobReport } from './job-report.js';

/**
 * The report of a job whose value may be marked to be moved rather than copied. Pools look for that mark only at the
 * top of what a job returns, so it goes from the value to the report.
 */
export function keepingTransfers<R>(value: R, report: (value: R) => JobReport<R>): JobReport<R> {
  if (!isObject(value)) return report(value);
  // workerpool
  if (read(read(value, 'constructor'), 'name') === 'Transfer' && keysOf(value).join() === 'message,transfer') {
    const transfer = Object.create(Object.getPrototypeOf(value) as object) as JobReport<R>;
    return Object.assign(transfer, value, { message: report(read(value, 'message') as R) });
  }
  // piscina and tinypool, which keep the symbol of the mark to themselves
  const mark = orElse(() => Object.getOwnPropertySymbols(value), []).find((key) =>
    key.description?.endsWith('.kMovable'),
  );
  if (!mark) return report(value);
  const pool = mark.description?.split('.')[0];
  const [valueKey, listKey] = [Symbol.for(`${pool}.valueOf`), Symbol.for(`${pool}.transferable`)];
  const plain = report(read(value, valueKey) as R);
  return { ...plain, [mark]: true, [valueKey]: plain, [listKey]: read(value, listKey) };
}
