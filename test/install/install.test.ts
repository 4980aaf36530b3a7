// The package as a user gets it, in projects outside the checkout. These tests need the npm registry.
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../../examples/redis-server.js';
import { launch, ROOT, TESTS, tsc } from '../support/child.js';
import { pack, project, scratch, sh } from './project.js';

let tarball;
beforeAll(async () => {
  tarball = await pack();
  const options = '--ignoreConfig --noCheck --target es2022 --module nodenext'.split(' ');
  await tsc([...options, '--outDir', join(scratch, 'job'), '--rootDir', 'examples', 'examples/fan-out.ts']);
});

describe.each(['npm pack', 'a git URL'])('from %s', (source) => {
  let folder;
  beforeAll(async () => {
    folder = await project(
      source.replaceAll(' ', '-'),
      source === 'npm pack' ? tarball : `git+${pathToFileURL(ROOT).href}`,
    );
    cpSync(join(scratch, 'job'), folder, { recursive: true });
    const job = readFileSync(join(folder, 'fan-out.js'), 'utf8').replace(
      /^import (\{.*\}) from ('.*');$/gm,
      'const $1 = require($2);',
    );
    writeFileSync(join(folder, 'fan-out.cjs'), `(async () => {\n${job}\n})();`);
  });

  test.each([
    ['import', 'fan-out.js'],
    ['require', 'fan-out.cjs'],
  ])('the main job runs by %s', async (_, file) => {
    expect(await sh(folder, process.execPath, file)).toMatch(/ok .*\/home[^]*MultiError: fetch: 5 errors/);
  });

  test('import and require give the very same classes, and the entry points share one bundle', async () => {
    const compare = `
      const require = (await import('node:module')).createRequire(import.meta.url);
      const pairs = [['merror', 'Group'], ['merror', 'Builder'], ['merror/bullmq', 'receiveQueueJob']];
      for (const [name, key] of pairs) console.log((await import(name))[key] === require(name)[key]);`;
    expect(await sh(folder, process.execPath, '--no-warnings', '--input-type=module', '-e', compare)).toBe(
      'true\n'.repeat(3),
    );
    const loaded = `require('merror'); require('merror/bullmq'); Object.keys(require.cache).filter((path) => path.endsWith('merror.js')).join()`;
    expect(await sh(folder, process.execPath, '--no-experimental-require-module', '-p', loaded)).toMatch(
      /^[^,]*cjs.merror.js\n$/,
    );
  });

  test('it has what its README links to, and the licences of what it inlines', () => {
    const read = (file) => readFileSync(join(folder, 'node_modules/merror', file), 'utf8');
    const pages = ['README.md', ...readdirSync(join(folder, 'node_modules/merror/docs')).map((page) => `docs/${page}`)];
    const links = pages.flatMap((page) =>
      [...read(page).matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, link]) => join(dirname(page), link)),
    );
    expect(links.filter((link) => !existsSync(join(folder, 'node_modules/merror', link)))).toEqual([]);
    expect(read('dist/cjs/merror.js')).toMatch(
      /^\/\*!\nThis file includes p-limit.\s+MIT License[^]*includes yocto-queue.\s+MIT License/,
    );
  });

  test('it brings only its two dependencies, and what they need', () => {
    expect(readdirSync(join(folder, 'node_modules')).filter((name) => !name.startsWith('.'))).toEqual([
      'abort-controller-x',
      'merror',
      'p-limit',
      'yocto-queue',
    ]);
  });
});

test('the builder example runs from an install, on its sample and on a file of the project', async () => {
  const folder = await project('builder-example', tarball, 'tsx');
  const run = (...args) => launch('npx', ['tsx', 'node_modules/merror/examples/builder.ts', ...args], { cwd: folder });
  writeFileSync(join(folder, 'mine.csv'), 'name,email,age\nA,a@b,1\n');
  expect(await run().exit).toMatchObject({ code: 1, stderr: expect.stringMatching(/Errors:\n├─ line 3\n/) });
  expect(await run('mine.csv').exit).toMatchObject({ code: 0, stdout: '{"name":"A","email":"a@b","age":1}\n' });
});

test('publint passes', async () => {
  expect(await sh(TESTS, 'npx', 'publint', 'run', '--strict', tarball)).toContain('All good');
});

test('@arethetypeswrong/cli passes', async () => {
  expect(await sh(TESTS, 'npx', 'attw', tarball)).toContain('merror/bullmq');
});

test.each(['5', '7'])('the types compile under TypeScript %s', async (version) => {
  const folder = await project(
    `typescript-${version}`,
    tarball,
    `typescript@${version}`,
    'bullmq@6',
    'ioredis@6',
    '@types/node@20',
  );
  cpSync(join(ROOT, 'test/types'), folder, { recursive: true });
  cpSync(join(ROOT, 'examples'), join(folder, 'examples'), { recursive: true });
  expect(await sh(folder, 'npx', 'tsc', '--version')).toContain(`Version ${version}.`);
  expect(await sh(folder, 'npx', 'tsc')).toBe('');
  const compilerOptions = {
    target: 'es2023',
    module: 'nodenext',
    types: ['node'],
    strict: true,
    skipLibCheck: true,
    noEmit: true,
  };
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ compilerOptions, files: ['examples/queue.ts', 'examples/shutdown.ts'] }),
  );
  expect(await sh(folder, 'npx', 'tsc')).toBe('');
});

test.each([
  ['4', /^MERROR_INVALID_ARGUMENT .*BullMQ 5.50 or later, or 6/],
  ['5.50.0', /^E_BAD bad\nE_BAD bad\n$/],
])('it installs beside bullmq %s, and works or says what it needs', async (version, output) => {
  const folder = await project(`bullmq-${version}`, `bullmq@${version}`);
  await sh(folder, 'npm', 'install', '--prefer-offline', tarball);
  const redis = await startRedis();
  onTestFinished(redis.stop);
  const program = `
    import { Queue, QueueEvents, Worker } from 'bullmq';
    import { receiveQueueJob, reportingProcessor } from 'merror/bullmq';
    const options = { connection: { host: '127.0.0.1', port: ${new URL(redis.url).port} } };
    const [queue, events] = [new Queue('q', options), new QueueEvents('q', options)];
    new Worker('q', reportingProcessor(() => { throw Object.assign(new Error('bad'), { code: 'E_BAD' }); }), options);
    const job = await queue.add('job', {}, { removeOnFail: true });
    for (const _ of ['before', 'after']) await receiveQueueJob(job, events).catch((error) => console.log(error.code, error.message));
    process.exit();`;
  expect(await sh(folder, process.execPath, '--input-type=module', '-e', program)).toMatch(output);
});
