// What a release wrote must open in every later one. Add files to the folder, and never change those that are there.
import { readFileSync } from 'node:fs';
import {
  addToContext,
  deserializeError,
  errorsOf,
  formatError,
  mapSettled,
  MultiError,
  receiveJob,
  reportingJob,
  rootCause,
  serializeError,
  walkErrors,
} from 'merror';
import { describe, expect, test } from 'vitest';
import { fixture } from '../support/child.js';
import { lines, raise, thrownBy } from '../support/control.js';

const stored = (name) => JSON.parse(readFileSync(fixture(`wire/${name}.json`), 'utf8'));

describe('version 1', () => {
  class QuotaError extends RangeError {}

  test.each(['v1-error', 'v1-error-without-details'])('%s has its structure', (name) => {
    const error = deserializeError(stored(name), { classes: [QuotaError] });
    expect([error instanceof MultiError, error.label, error.dropped]).toEqual([true, 'import', 1]);
    expect(error.message).toMatch(/^import: 4 errors: 0\/step: over quota: too late; /);
    expect(lines(error)).toEqual(['0/step: over quota', '1/step: all failed', '2/step: both']);
    expect(error.entries.map(({ index }) => index)).toEqual([0, 1, 2]);
    const [quota, aggregate, suppressed] = error.errors;
    expect([quota instanceof QuotaError, quota.name, quota.code, quota.cause instanceof DOMException]).toEqual([
      true,
      'QuotaError',
      'E_QUOTA',
      true,
    ]);
    expect([aggregate instanceof AggregateError, aggregate.errors[0] === quota, aggregate.errors[1].name]).toEqual([
      true,
      true,
      'NonError',
    ]);
    expect(errorsOf(suppressed).map(({ message }) => message)).toEqual(['close failed', 'write failed']);
  });

  test('v1-error has its details', () => {
    const { entries, errors } = deserializeError(stored('v1-error'));
    const { shared, values, stack } = errors[0];
    expect([shared.id, shared.self === shared, entries[2].meta.shared === shared]).toEqual([7, true, true]);
    expect(values).toStrictEqual([
      undefined,
      NaN,
      -0,
      12n,
      new Date(0),
      Buffer.from('hi'),
      new Map([['k', shared]]),
      new Set([1]),
      { '@': 'literal' },
      new SyntaxError('held'),
    ]);
    expect([stack.split('\n')[1], errors[2].suppressed.cause]).toEqual(['    at run (file:///app/job.js:3:9)', 404]);
  });

  test('v1-cut ends in the error that says it was cut', () => {
    const error = deserializeError(stored('v1-cut'));
    expect([[...walkErrors(error)].length, rootCause(error).message]).toEqual([
      101,
      '[cut: nested more than 100 levels deep]',
    ]);
  });

  test('job reports give their values, errors and reports', async () => {
    const { results, error } = await mapSettled(['v1-job-fulfilled', 'v1-job-rejected'], (name) =>
      receiveJob(stored(name)),
    );
    expect([results[0].value, results[1].reason.code]).toEqual([{ rows: 3 }, 'E_ROW']);
    expect(lines(error)).toEqual(['0/cache: slow', '1: warning', '1/row 1: bad row']);
  });
});

test('v1-earlier, whose entries have earlier failures, of which one is also the error of a later entry', () => {
  const { entries } = deserializeError(stored('v1-earlier'));
  expect(entries.map(({ error, attempts, earlier }) => [error.message, attempts, earlier.map(String)])).toEqual([
    ['409 already exists', 3, ['RangeError: the ledger is down', 'Error: no route']],
    ['no route', 3, ['RangeError: the ledger is down']],
  ]);
  expect([entries[0].earlier[1] === entries[1].error, entries[1].earlier[0].cause.code]).toEqual([true, 'E_DISK']);
});

describe('v1-retry-cancelled, whose first entry has retryCancelled', () => {
  const read = () => deserializeError(stored('v1-retry-cancelled'));
  const viaJson = (data) => JSON.parse(JSON.stringify(data));
  const marksOf = ({ entries }) =>
    entries.map((entry) => ('retryCancelled' in entry ? entry.retryCancelled : 'absent'));

  test('is read, and drawn with the mark', () => {
    expect(marksOf(read())).toEqual([true, 'absent']);
    expect(formatError(read())).toMatch(/HTTP 429.*retry cancelled.*\n.*HTTP 410$/);
  });

  test('is written again as it was', () => {
    expect(viaJson(serializeError(read()))).toEqual(stored('v1-retry-cancelled'));
  });

  test.each([
    ['serializeError without details', (error) => serializeError(error, { details: false })],
    ['toJSON', (error) => error],
  ])('keeps the mark through %s', (_, write) => {
    expect(marksOf(deserializeError(viaJson(write(read()))))).toEqual([true, 'absent']);
  });

  test.each([
    ['throws', raise],
    ['reports', addToContext],
  ])('keeps the mark through the job report of a job that %s it', async (_, fail) => {
    const report = viaJson(await reportingJob(fail)(read()));
    const { error } = await mapSettled([report], (each) => receiveJob(each));
    expect(marksOf(error)).toEqual([true, 'absent']);
  });

  test.each([
    [false, 'false'],
    ['true', "'true'"],
    [1, '1'],
    [null, 'null'],
  ])('is refused with %j in place of true', (value, shown) => {
    const data = stored('v1-retry-cancelled');
    data.entries[0].retryCancelled = value;
    expect(thrownBy(() => deserializeError(data))).toMatchObject({
      code: 'MERROR_INVALID_REPORT',
      message: `Cannot read the report: "retryCancelled" must be true, but is ${shown}`,
    });
  });
});
