import { isObject, keysOf, orElse, read } from '../support/untrusted.js';
import type { JobReport } from './job-report.js';

type MakeJobReport<R> = (value: R) => JobReport<R>;

/**
 * The job report for a value that may be marked to be moved rather than copied. Pools look for that mark only at the
 * top of what a job returns, so it goes from the value to the job report.
 */
export function keepingTransfers<R>(value: R, makeJobReport: MakeJobReport<R>): JobReport<R> {
  if (!isObject(value)) return makeJobReport(value);
  if (isWorkerpoolTransfer(value)) {
    const transfer = Object.create(Object.getPrototypeOf(value) as object) as JobReport<R>;
    return Object.assign(transfer, value, { message: makeJobReport(read(value, 'message') as R) });
  }
  const mark = movableMarkOf(value);
  return mark ? movableJobReport(value, mark, makeJobReport) : makeJobReport(value);
}

function isWorkerpoolTransfer(value: object): boolean {
  return read(read(value, 'constructor'), 'name') === 'Transfer' && keysOf(value).join() === 'message,transfer';
}

/** The symbol with which piscina or tinypool has marked a value. They do not export it. */
function movableMarkOf(value: object): symbol | undefined {
  const symbols = orElse(() => Object.getOwnPropertySymbols(value), []);
  return symbols.find((key) => key.description?.endsWith('.kMovable'));
}

function movableJobReport<R>(movable: object, mark: symbol, makeJobReport: MakeJobReport<R>): JobReport<R> {
  const pool = mark.description?.split('.')[0];
  const valueKey = Symbol.for(`${pool}.valueOf`);
  const listKey = Symbol.for(`${pool}.transferable`);
  const plain = makeJobReport(read(movable, valueKey) as R);
  const marks = { [mark]: true, [valueKey]: plain, [listKey]: read(movable, listKey) };
  return { ...plain, ...marks };
}
