// Mutates real documents. `FUZZ_RUNS` and `FUZZ_SEED` set a longer or another run.
import { readdirSync, readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { Builder, deserializeError, formatError, MultiError, receiveJob, serializeError, summarizeError } from 'merror';
import { expect, test } from 'vitest';
import { fixture } from '../support/child.js';

const RUNS = { numRuns: Number(process.env.FUZZ_RUNS ?? 1500), seed: Number(process.env.FUZZ_SEED ?? 1) };
const SEEDS = readdirSync(fixture('wire')).map((name) => readFileSync(fixture(`wire/${name}`), 'utf8'));
const words = (text) => text.split(' ');
const KEYS = words(
  '@ id value name message stack code props cause errors entries error suppressed path index meta classes dropped label reported __proto__ constructor prototype toString toJSON then thaw ase_errors length',
);
const VALUES = [
  ...words(
    'ref error shared map set object bigint date bytes number DOMException SuppressedError AggregateError MultiError NonError Known __proto__',
  ),
  0,
  1,
  -1,
  0.5,
  2 ** 53,
  null,
  true,
  '',
  [],
  {},
  { '@': 'ref', id: 0 },
  { '@': 'ref', id: 1 },
  { polluted: 1 },
];

const nodesOf = (node) => (typeof node === 'object' && node ? [node, ...Object.values(node).flatMap(nodesOf)] : []);
const pick = (list, at) => list[at % list.length];
const set = (node, key, value) =>
  Array.isArray(node)
    ? node.splice(key.length % (node.length + 1), 0, value)
    : Object.defineProperty(node, key, { value, enumerable: true, configurable: true });
const copy = (value) => JSON.parse(JSON.stringify(value));

const MUTATIONS = [
  (node, at) => delete node[pick(Object.keys(node), at)],
  (node, at, other) => set(node, pick(Object.keys(node), at) ?? 'a', copy(pick(VALUES, other))),
  (node, at, other) => set(node, pick(KEYS, at), copy(pick(VALUES, other))),
  (node, at, other, nodes) => set(node, pick(KEYS, at), copy(pick(nodes, other))),
  (node, at, other) => set(node, 'props', JSON.parse(JSON.stringify({ [pick(KEYS, at)]: pick(VALUES, other) }))),
];

const documents = fc
  .tuple(
    fc.constantFrom(...SEEDS),
    fc.array(fc.tuple(fc.constantFrom(...MUTATIONS), fc.nat(), fc.nat(), fc.nat()), { minLength: 1, maxLength: 4 }),
  )
  .map(([seed, steps]) => {
    const document = JSON.parse(seed);
    for (const [mutate, where, at, other] of steps) {
      const nodes = nodesOf(document);
      mutate(pick(nodes, where), at, other, nodes);
    }
    return JSON.stringify(document);
  });

class Known extends Error {}

test('a damaged document is refused, or reads back as something that prints', { timeout: 0 }, () => {
  const prototypes = [
    Object,
    Array,
    Function,
    Map,
    Set,
    Error,
    RangeError,
    AggregateError,
    DOMException,
    MultiError,
    Known,
  ].map((Class) => Class.prototype);
  const snapshot = () =>
    prototypes
      .map((each) => [
        Object.getPrototypeOf(each),
        ...Object.values(Object.getOwnPropertyDescriptors(each)).map(({ value }) => value),
        ...Reflect.ownKeys(each),
      ])
      .flat();
  const before = snapshot();
  const seen = { read: 0, refused: 0 };
  const property = fc.property(documents, (text) => {
    const [document, options, builder] = [JSON.parse(text), { classes: { Known } }, new Builder()];
    let error;
    try {
      error =
        'status' in document
          ? builder.run(() => receiveJob(document, options)) && undefined
          : deserializeError(document, options);
    } catch (thrown) {
      if (thrown.code === 'MERROR_INVALID_REPORT') {
        seen.refused++;
        return;
      }
      // A job's own error is thrown by design, and has the stack of the document or none.
      if (document.status !== 'rejected' || /\/src\//.test(thrown.stack)) throw thrown;
      error = thrown;
    } finally {
      builder.add(error).build();
    }
    seen.read++;
    for (const each of [error, builder.build()]) {
      JSON.stringify([formatError(each, { stacks: true }), inspect(each), summarizeError(each)]);
      deserializeError(copy(serializeError(each)));
    }
  });
  fc.assert(property, RUNS);
  expect(Math.min(seen.read, seen.refused)).toBeGreaterThan(RUNS.numRuns / 10);
  expect(snapshot().filter((each, at) => each !== before[at])).toEqual([]);
});
