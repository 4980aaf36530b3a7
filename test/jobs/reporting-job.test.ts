import { addToContext, Builder, mapSettled, receiveJob, reportingJob } from 'merror';
import { expect, test } from 'vitest';
import { gate, lines, raise, thrownBy, uncollected } from '../support/control.js';

const viaJson = (report) => JSON.parse(JSON.stringify(report));

async function remotely(job) {
  const report = viaJson(await reportingJob(job)());
  return await mapSettled([report], (each) => receiveJob(each));
}

test('this and the arguments reach the job', async () => {
  const worker = {
    base: 1,
    add: reportingJob(function (a, b) {
      return this.base + a + b;
    }),
  };
  expect(receiveJob(await worker.add(2, 3))).toBe(6);
});

test('an error that is reported and then thrown is recorded once, as in a local call', async () => {
  const error = new Error('a');
  expect(lines((await remotely(() => addToContext('b') && addToContext(error) && raise(error))).error)).toEqual([
    '0: b',
    '0: a',
  ]);
});

test.each([null, undefined, 'text'])('throwing %s fails the job', async (value) => {
  expect((await remotely(() => raise(value))).results[0].reason).toMatchObject({ name: 'NonError', value });
});

test('what was added to a thrown MultiError arrives', async () => {
  const error = Object.assign(new Builder().add('a').build().thaw(), { status: 400, cause: new Error('why') });
  expect((await remotely(() => raise(error))).results[0].reason).toMatchObject({
    status: 400,
    cause: { message: 'why' },
  });
});

test('dropped errors are counted', async () => {
  const { error } = await remotely(() => addToContext(new Builder({ maxErrors: 1 }).add('a').add('b').build()));
  expect([lines(error), error.dropped]).toEqual([['0: a'], 1]);
});

test('reports with no context to take them, or after the job, are uncollected', async () => {
  const lost = uncollected();
  const late = gate();
  const report = await reportingJob(() => addToContext('early') && void late.then(() => addToContext('late')))();
  receiveJob(report);
  late.open();
  await late;
  expect(lost.map((error) => error.message)).toEqual(['early', 'late']);
});

test.each([
  [42, /expected what reportingJob gives/],
  [{ merror: 2, status: 'fulfilled' }, /version 2/],
  [{ merror: 1, name: 'Error', message: 'x' }, /"status"/],
  [{ merror: 1, status: 'rejected' }, /an error must be an object/],
  [{ merror: 1, status: 'fulfilled', reported: { name: 'Error', message: 'x' } }, /"reported" must be a MultiError/],
])('%o is refused', (report, reason) => {
  expect(thrownBy(() => receiveJob(report))).toMatchObject({
    code: 'MERROR_INVALID_REPORT',
    message: expect.stringMatching(reason),
  });
});

test('maxErrors bounds what is reported and what is thrown, and details: false leaves out stacks', async () => {
  const many = new Builder().add('a').add('b').add('c').build();
  const report = await reportingJob(() => addToContext(many) && raise(many), { maxErrors: 1, details: false })();
  expect([report.error, report.reported]).toMatchObject([
    { entries: [{}], dropped: 2 },
    { entries: [{}], dropped: 2 },
  ]);
  expect(JSON.stringify(report)).not.toContain('stack');
});

test.each([{ maxErrors: -1 }, { redact: 'pin' }, { details: 0 }])('the option %o is refused at once', (options) => {
  expect(() => reportingJob(() => {}, options)).toThrow(`${Object.keys(options)[0]} must be`);
});
