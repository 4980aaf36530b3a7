import { transformSync } from 'esbuild';
import { deserializeError, serializeError } from 'merror';
import { expect, test } from 'vitest';
import { thrownBy } from '../support/control.js';

/** A class as a minifier leaves it. */
async function minified(name) {
  const source = `export default (() => { class ${name} extends RangeError { name = '${name}'; retry() { return new ${name}(); } } return ${name}; })();`;
  const { code } = transformSync(source, { minify: true });
  return (await import(`data:text/javascript,${encodeURIComponent(code)}`)).default;
}

const [NotFound, Forbidden] = await Promise.all(['NotFound', 'Forbidden'].map(minified));
const classAfterTrip = (error, classes) => deserializeError(serializeError(error), { classes }).constructor;

test('two classes of one name never give the wrong one', () => {
  expect(NotFound.name).toBe(Forbidden.name);
  const lists = [[NotFound, Forbidden], [NotFound], [Forbidden, Forbidden], { NotFound }, { NotFound, Forbidden }];
  expect(lists.map((classes) => classAfterTrip(new Forbidden(), classes))).toEqual([
    RangeError,
    RangeError,
    Forbidden,
    RangeError,
    Forbidden,
  ]);
});

test("a record's keys match class names too, nearest first", () => {
  class Base extends Error {
    name = 'Base';
  }
  class Middle extends Base {}
  class Leaf extends Middle {}
  expect([{ Base, Middle }, { Base }, { Leaf: Middle }].map((classes) => classAfterTrip(new Leaf(), classes))).toEqual([
    Middle,
    Base,
    Middle,
  ]);
});

test.each([[{ NotFound: 1 }], [new Map()], [NotFound]])('%o is refused', (classes) => {
  expect(thrownBy(() => classAfterTrip(new Error(), classes)).code).toBe('MERROR_INVALID_ARGUMENT');
});
