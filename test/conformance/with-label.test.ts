import { EventEmitter } from 'node:events';
import { createRequire } from 'node:module';
import { Readable, Transform } from 'node:stream';
import {
  addToContext,
  Builder,
  currentSignal,
  Group,
  map,
  mapSettled,
  receiveJob,
  reportingJob,
  Shutdown,
  withLabel,
} from 'merror';
import pLimit from 'p-limit';
import { describe, expect, test } from 'vitest';
import { collecting, script } from '../support/child.js';
import { gate, idle, lines, raise, range, rejection, thrownBy, uncollected, untilAborted } from '../support/control.js';
import { everywhere } from './matrix.js';

const other = createRequire(import.meta.url)('../../dist/index.js');

everywhere(
  "a label follows the task's path, and an error that is reported under it and thrown counts once",
  async (it) => {
    const { error } = await it.run(['reports', 'throws', 'does both'], (item, { signal }) =>
      withLabel('part', async () => {
        await Promise.resolve();
        const failure = new Error(currentSignal() === signal ? item : 'another signal');
        if (item !== 'throws') addToContext(failure, { label: 'field' });
        if (item !== 'reports') throw failure;
      }),
    );
    expect(lines(error).toSorted()).toEqual(['0/part/field: reports', '1: throws', '2/part/field: does both']);
  },
  (it) => !it.strict,
);

async function built(work) {
  const builder = new Builder();
  await builder.run(work);
  return builder.build();
}

function settled(use) {
  const group = new Group();
  use(group);
  return group.settle();
}

/** Each runs `work` in one kind of scope, under the label `host`, and gives the error. */
const HOSTS = {
  'a builder': async (work) => new Builder().add(await built(work), { label: 'host' }).build(),
  'a task': (work) => settled((group) => group.go(work, { label: 'host' })),
  'a cleanup': (work) => settled((group) => group.defer(work, { label: 'host' })),
  'a stop': (work) => rejection(new Shutdown().add('host', work).close()),
  async 'a job'(work) {
    const jobReport = JSON.parse(JSON.stringify(await reportingJob(work)()));
    return await built(() => withLabel('host', () => receiveJob(jobReport)));
  },
};

describe.each(Object.entries(HOSTS))('in %s', (_, host) => {
  test('labels nest, and end with their call', async () => {
    const error = await host(async () => {
      await withLabel('line 3', async () => {
        await withLabel(0, () => idle().then(() => addToContext('inner', { label: 'age', meta: { id: 7 } })));
        addToContext('outer');
      });
      addToContext('after');
    });
    expect(lines(error)).toEqual(['host/line 3/0/age: inner', 'host/line 3: outer', 'host: after']);
    expect(error.entries[0]).toMatchObject({ path: ['host', 'line 3', 0, 'age'], meta: { id: 7 } });
  });

  test('concurrent pieces of work keep their own labels', async () => {
    const [first, second] = [gate(), gate()];
    const error = await host(async () => {
      const a = withLabel('a', () => first.then(() => addToContext('A')));
      const b = withLabel('b', () => second.then(() => addToContext('B')));
      second.open();
      await b;
      first.open();
      await a;
    });
    expect(lines(error)).toEqual(['host/b: B', 'host/a: A']);
  });

  test('reports that an inner builder or run takes do not get the label', async () => {
    const error = await host(() =>
      withLabel('outer', async () => {
        const inner = [await built(() => addToContext('a')), (await mapSettled(['b'], (b) => addToContext(b))).error];
        addToContext(inner.flatMap(lines).join(', '));
      }),
    );
    expect(lines(error)).toEqual(['host/outer: : a, 0: b']);
  });

  test('the entries of a reported MultiError go under the label', async () => {
    const inner = new Builder({ label: 'rules', maxErrors: 1 }).add('kept').add('dropped').build();
    const error = await host(() => void withLabel('row', () => addToContext(inner)));
    expect([lines(error), error.dropped]).toEqual([['host/row/rules: kept'], 1]);
  });

  test('the labels of two installed copies nest', async () => {
    const report = () => withLabel('c', () => other.addToContext('bad'));
    const error = await host(() => withLabel('a', () => other.withLabel('b', report)));
    expect(lines(error)).toEqual(['host/a/b/c: bad']);
  });
});

test('what the function returns or throws passes through as it is, and is not recorded', async () => {
  const [promise, failure] = [Promise.resolve(), new Error('thrown')];
  const error = await built(async () => {
    expect(withLabel('a', () => promise)).toBe(promise);
    expect(withLabel('a', (...args) => args)).toEqual([]);
    expect(thrownBy(() => withLabel('a', () => raise(failure)))).toBe(failure);
    expect(await rejection(withLabel('a', () => Promise.reject(failure)))).toBe(failure);
  });
  expect(error).toBeUndefined();
});

test("it names the reports of an emitter's listener and of a transform stream", async () => {
  const error = await built(async () => {
    const emitter = new EventEmitter().on('row', (row) => withLabel(row, () => addToContext('emitted')));
    emitter.emit('row', 'a');
    const check = () => idle().then(() => addToContext('piped'));
    const transform = (row, _, done) => withLabel(row, check).then(() => done(), done);
    await Readable.from(['b', 'c'])
      .pipe(new Transform({ objectMode: true, transform }))
      .toArray();
  });
  expect(lines(error)).toEqual(['a: emitted', 'b: piped', 'c: piped']);
});

describe('a run under a label', () => {
  test('borrows the slot of the task around it', async () => {
    const concurrency = pLimit(1);
    const inner = () => withLabel('a', () => map([1], (n) => n + 1, { concurrency }));
    expect(await map([1], inner, { concurrency })).toEqual([[2]]);
  });

  test('is reached by a cascade, and an echo that is reported under a label is dropped', async () => {
    const [group, started] = [new Group({ cascade: true }), gate()];
    const wait = (_, task) => {
      started.open();
      return withLabel('b', () => untilAborted(task).catch(addToContext));
    };
    group.go(() => withLabel('a', () => map([1], wait)));
    await started;
    group.cancel();
    expect(await group.settle()).toBeUndefined();
  });
});

test('a group that is waited for under a label, in its own task, is still a deadlock', async () => {
  const group = new Group();
  group.go(() => withLabel('a', () => group.wait()));
  expect((await group.settle()).errors).toMatchObject([{ code: 'MERROR_DEADLOCK' }]);
});

describe('a late report', () => {
  test('has the labels inside and around the run that has ended', async () => {
    const [late, builder] = [gate(), new Builder()];
    let reported;
    const task = () => void (reported = withLabel('inside', () => late.then(() => addToContext('late'))));
    await builder.run(() => withLabel('around', () => map([1], task, { label: 'run' })));
    late.open();
    expect([await reported, lines(builder.build())]).toEqual([true, ['around/run/0/inside: late']]);
  });

  test('from a long chain of labelled rounds reaches the builder in the middle of it', async () => {
    const [builder, done] = [new Builder(), gate()];
    function round(n) {
      if (n === 5000) return done.open(addToContext('late'));
      const start = () => withLabel(`r${n}`, () => map([1], () => void setImmediate(round, n + 1)));
      return n === 20 ? builder.run(start) : start();
    }
    void round(0);
    expect(await done).toBe(true);
    expect(lines(builder.build())).toEqual([expect.stringMatching(/^.{0,100}r4998\/0\/r4999\/0: late$/)]);
  });
});

describe('with no collector', () => {
  test('onUncollected gets the error with its labels, and addToContext returns false', () => {
    const [seen, error] = [uncollected(), new Error('lost')];
    expect(withLabel('row', () => addToContext(error, { label: 'age' }))).toBe(false);
    expect(seen.map(lines)).toEqual([['row/age: lost']]);
    expect(seen[0].errors[0]).toBe(error);
    expect(withLabel('row', currentSignal)).toBeUndefined();
  });

  test('what the handler reports under a label is a warning, and does not come back to it', async () => {
    const program = `
      m.onUncollected((error) => m.withLabel('handler', () => console.log(m.addToContext(error))));
      m.withLabel('row', () => m.addToContext('lost'));`;
    const { stdout, stderr } = await script(program).exit;
    expect([stdout, stderr]).toEqual(['false\n', expect.stringContaining('handler/row: lost')]);
  });

  test('the warning has the labels', async () => {
    const program = `m.withLabel('a', () => m.withLabel(2, () => m.addToContext('lost', { label: 'c' })))`;
    expect((await script(program).exit).stderr).toMatch(/MERROR_UNCOLLECTED.*: a\/2\/c: lost\n/);
  });
});

test.each([
  [100, range(100)],
  [101, [...range(50), '…', ...range(101).slice(52)]],
  [500, [...range(50), '…', ...range(500).slice(451)]],
])('of %i nested labels, the outermost and the innermost are kept, up to 100', async (depth, path) => {
  const descend = (n) => (n === depth ? addToContext('deep') : withLabel(n, () => descend(n + 1)));
  expect((await built(() => descend(0))).entries[0].path).toEqual(path);
});

test.each([
  ['alone', 'label(next)'],
  ['after an await', 'label(async () => next(await null))'],
  ['by two copies in turn', `(left % 2 ? m : other).withLabel('round ' + left, next)`],
  ['around a run', 'label(() => m.map([1], next))'],
  ['inside a run', 'm.map([1], () => label(next))'],
  ['around a builder and a run', 'label(() => new m.Builder().run(() => m.map([1], next)))'],
  ['between a builder and a run', 'new m.Builder().run(() => label(() => m.map([1], next)))'],
])('a poller that labels each round from its own timer does not grow: %s', async (_, run) => {
  const { stdout, stderr } = await collecting(`
    const other = (await import('node:module')).createRequire(process.cwd() + '/')('../dist/cjs/index.js');
    const before = await collect();
    async function round(left) {
      if (left === 0) return console.log((await collect()) - before);
      const label = (fn) => m.withLabel('round ' + left, fn);
      const next = () => void setImmediate(round, left - 1);
      ${run};
    }
    round(50_000);`);
  expect([Number.parseFloat(stdout) < 1.5, stderr]).toEqual([true, '']);
});

test.each([
  [undefined, () => {}, 'label must be a string or a number, but got undefined'],
  [{ label: 'a' }, () => {}, "label must be a string or a number, but got { label: 'a' }"],
  [() => {}, 'a', 'label must be a string or a number, but got a function'],
  ['a', undefined, 'fn must be a function, but got undefined'],
  ['a', Promise.resolve(), 'fn must be a function (pass `() => work()`, not `work()`), but got a promise'],
])('withLabel(%o, %o) is an invalid argument', (label, fn, message) => {
  expect(thrownBy(() => withLabel(label, fn))).toMatchObject({ code: 'MERROR_INVALID_ARGUMENT', message });
});

test('a number that JSON cannot hold becomes text, as in details', async () => {
  expect((await built(() => withLabel(NaN, () => addToContext('bad')))).entries[0].path).toEqual(['NaN']);
});
