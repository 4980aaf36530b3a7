import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, tsc } from '../support/child.js';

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

// A line that goes or changes in this snapshot is a break for someone's program.
test('the public API is as released', async () => {
  const found = new Set<string>();
  const sections = [];
  for (const [entry, file] of [
    ['merror', 'index'],
    ['merror/bullmq', 'jobs/bullmq'],
  ]) {
    const path = join(ROOT, `dist/${file}.d.ts`);
    const exported = statementsOf(path).filter((statement) => statement.startsWith('export'));
    const names: string[] = exported.flatMap(
      (statement) => nameIn(statement) ?? statement.match(/\{(.*)\}/s)[1].match(/\b(?!type\b)\w+/g) ?? [],
    );
    for (const name of names) follow(path, name, found);
    sections.push(`${entry} exports:\n${names.toSorted().join('\n')}`);
  }
  const codes = new Set<string>(sources.flatMap(({ text }) => text.match(/MERROR_[A-Z_]+/g) ?? []));
  sections.push(`codes:\n${[...codes].toSorted((a, b) => a.localeCompare(b, 'en')).join('\n')}`);
  sections.push(...[...found].toSorted((a, b) => nameIn(a).localeCompare(nameIn(b), 'en')));
  await expect(`${sections.join('\n\n')}\n`).toMatchFileSnapshot('api.snapshot.txt');
});

test('the types infer and narrow, and need no types of Node', async () => {
  expect(await tsc(['-p', 'test/types'])).toMatchObject({ code: 0, stdout: '' });
});
