import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, tsc } from '../support/child.js';
import { compile } from '../support/snippets.js';

const sources = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => ({ file, text: readFileSync(join(ROOT, 'src', file), 'utf8') }));

const statementsOf = (file) =>
  readFileSync(file, 'utf8')
    .replace(/^\s*(\/\*\*[^]*?\*\/|\/\/.*|#private;)\n/gm, '')
    .split(/\n(?=[a-z])/)
    .map((statement) => statement.trim());

const nameIn = (statement) =>
  statement.match(/^(?:export )?(?:declare )?(?:function|class|interface|type|const) (\w+)/)?.[1];

/** Adds the declarations of a name to `found`, and those of every type that they mention. */
function follow(file, name, found) {
  for (const statement of statementsOf(file)) {
    const [, names, from] = statement.match(/^(?:import|export) (?:type )?\{([^}]*)\} from '(\.[^']*)\.js'/) ?? [];
    if (names?.split(/\W+/).includes(name)) follow(join(dirname(file), `${from}.d.ts`), name, found);
    if (nameIn(statement) !== name || found.has(statement)) continue;
    found.add(statement);
    for (const word of new Set(statement.match(/\b[A-Z]\w+/g))) follow(file, word, found);
  }
}

/** What an entry point exports, each as the name that it is declared by and the one that it is imported by. */
function exportsOf(path) {
  const lists = statementsOf(path).map((statement) => statement.match(/^export (?:type )?\{(.*)\}/s)?.[1] ?? '');
  const items = lists.flatMap((list) => [...list.matchAll(/(?:type )?(\w+)(?: as (\w+))?/g)]);
  return items.map(([, declared, imported = declared]) => ({ declared, imported }));
}

const ENTRY_POINTS = [
  ['merror', 'index'],
  ['merror/bullmq', 'jobs/bullmq'],
].map(([entry, file]) => {
  const path = join(ROOT, `dist/${file}.d.ts`);
  const [exports, declarations] = [exportsOf(path), new Set<string>()];
  for (const { declared } of exports) follow(path, declared, declarations);
  return { entry, exports, declarations: [...declarations] };
});

test.each(ENTRY_POINTS)('every type that a signature of $entry names can be imported', async (entryPoint) => {
  const { entry, declarations } = entryPoint;
  // A private step of a type alias, such as one branch of a conditional type, is in no signature.
  const signatures = declarations.filter((each) => !/^(export )?type /.test(each)).join('\n');
  const isNamed = (each) => each.startsWith('export') || new RegExp(`\\b${nameIn(each)}\\b`).test(signatures);
  const names = new Set<string>(declarations.filter(isNamed).map(nameIn));
  expect([...names]).toEqual(expect.arrayContaining(['JobOptions', 'RedactOptions', 'ErrorReference']));

  // What both entry points name is imported from the main one.
  const imports = [...names].map((name) => {
    const home = entryPoint.exports.some(({ declared }) => declared === name) ? entryPoint : ENTRY_POINTS[0];
    const imported = home.exports.find(({ declared }) => declared === name)?.imported ?? name;
    return `export type { ${imported} } from '${home.entry}';`;
  });
  const programs = [{ name: 'imports', code: imports.join('\n') }];
  await expect(compile(`types-of-${entry.replace('/', '-')}`, programs)).resolves.toBeDefined();
});

// A line that goes or changes in this snapshot is a break for someone's program.
test('the public API is as released', async () => {
  const found = new Set(ENTRY_POINTS.flatMap(({ declarations }) => declarations));
  const sections = ENTRY_POINTS.map(({ entry, exports }) => {
    const names: string[] = exports.map(({ imported }) => imported);
    return `${entry} exports:\n${names.toSorted().join('\n')}`;
  });
  const codes = new Set<string>(sources.flatMap(({ text }) => text.match(/MERROR_[A-Z_]+/g) ?? []));
  sections.push(`codes:\n${[...codes].toSorted((a, b) => a.localeCompare(b, 'en')).join('\n')}`);
  sections.push(...[...found].toSorted((a, b) => nameIn(a).localeCompare(nameIn(b), 'en')));
  await expect(`${sections.join('\n\n')}\n`).toMatchFileSnapshot('api.snapshot.txt');
});

test('the types infer and narrow, and need no types of Node', async () => {
  expect(await tsc(['-p', 'test/types'])).toMatchObject({ code: 0, stdout: '' });
});
