// Builds dist: one bundle for `import` and one for `require`, each with its two entry points and their types, and the
// modules one by one for bundlers.
import { execFileSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, posix, resolve } from 'node:path';
import { build } from 'rolldown';

const ENTRIES = ['index', 'jobs/bullmq'];
/** These have no CommonJS form, which Jest needs. */
const ESM_ONLY = ['p-limit', 'yocto-queue'];

process.chdir(join(import.meta.dirname, '..'));
rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'tsconfig.build.json'], { stdio: 'inherit' });
copyTypesForCommonJs();
await bundle('dist', 'esm');
await bundle('dist/cjs', 'cjs');
await keepModules('dist/modules');

/** A bundler leaves out whole modules, but not a class with a `static` block. Node loads one file faster than many. */
async function keepModules(dir: string): Promise<void> {
  await build({
    input: Object.fromEntries(ENTRIES.map((entry) => [entry, `src/${entry}.ts`])),
    platform: 'node',
    external: ESM_ONLY,
    // A bundler would keep the whole of its CommonJS files, and Node cannot load its ES modules.
    resolve: { alias: { 'abort-controller-x/lib': 'abort-controller-x/es' } },
    transform: { target: 'es2022' },
    output: {
      format: 'esm',
      dir,
      preserveModules: true,
      preserveModulesRoot: 'src',
      entryFileNames: ({ name }) => `${name.replace(/.*node_modules/, 'vendor')}.js`,
    },
  });
  cpSync('node_modules/abort-controller-x/LICENSE.md', `${dir}/vendor/abort-controller-x/LICENSE.md`);
}

/** Both entry points are views of one file, so they share its code, and it is the only one that takes time to load. */
async function bundle(folder: string, format: 'esm' | 'cjs'): Promise<void> {
  const everything = ENTRIES.map((entry) => `export * from ${JSON.stringify(resolve(`src/${entry}.ts`))};`).join('\n');
  await build({
    input: 'merror',
    plugins: [
      {
        name: 'entry',
        resolveId: (id) => (id === 'merror' ? id : null),
        load: (id) => (id === 'merror' ? everything : null),
      },
    ],
    platform: 'node',
    external: [/^abort-controller-x/, ...(format === 'esm' ? ESM_ONLY : [])],
    transform: { target: 'es2022' },
    output: { format, file: `${folder}/merror.js`, banner: format === 'cjs' ? licences() : '' },
  });
  for (const entry of ENTRIES) {
    const path = `./${posix.relative(posix.dirname(entry), 'merror.js')}`.replace('./../', '../');
    const names = valuesExportedBy(`src/${entry}.ts`);
    const lines =
      format === 'esm'
        ? [`export { ${names.join(', ')} } from '${path}';`]
        : [
            `'use strict';`,
            `const merror = require('${path}');`,
            `Object.defineProperty(exports, '__esModule', { value: true });`,
            ...names.map((name) => `exports.${name} = merror.${name};`),
          ];
    writeFileSync(`${folder}/${entry}.js`, `${lines.join('\n')}\n`);
  }
}

function valuesExportedBy(file: string): string[] {
  return [...readFileSync(file, 'utf8').matchAll(/^export \{([^}]*)\}/gm)]
    .flatMap(([, list = '']) => list.split(','))
    .map((name) => name.trim())
    .filter((name) => name !== '' && !name.startsWith('type '));
}

function licences(): string {
  const texts = ESM_ONLY.map(
    (name) => `This file includes ${name}.\n\n${readFileSync(`node_modules/${name}/license`, 'utf8')}`,
  );
  return `/*!\n${texts.join('\n')}*/`;
}

/** Under `node16`, CommonJS types cannot import an ES module, so they get p-limit's as a file of their own. */
function copyTypesForCommonJs(): void {
  for (const file of readdirSync('dist', { recursive: true, encoding: 'utf8' }).filter((each) =>
    each.endsWith('.d.ts'),
  )) {
    const target = join('dist/cjs', file);
    const limit = `./${posix.relative(dirname(target).replaceAll('\\', '/'), 'dist/cjs/p-limit.js')}`;
    cpSync(join('dist', file), target);
    writeFileSync(target, readFileSync(target, 'utf8').replace("from 'p-limit'", `from '${limit}'`));
  }
  cpSync('node_modules/p-limit/index.d.ts', 'dist/cjs/p-limit.d.ts');
  writeFileSync('dist/cjs/package.json', '{ "type": "commonjs", "sideEffects": false }\n');
}
