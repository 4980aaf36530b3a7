// The packed package under test runners, compilers, bundlers and edge runtimes.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { beforeAll, describe, expect, test } from 'vitest';
import { ROOT } from '../support/child.js';
import { pack, project, scratch, sh, write } from './project.js';

let tarball;
beforeAll(async () => {
  tarball = await pack();
});

const bundle = (folder, file, options) =>
  buildSync({ absWorkingDir: folder, entryPoints: [file], bundle: true, logLevel: 'error', ...options });

const JEST_TESTS = `
  const row = async (n: number) => { await new Promise((done) => setTimeout(done, 10)); if (n % 50 === 0) addToContext('bad'); return n; };
  const batch = () => mapSettled([...Array(100).keys()], row, { concurrency: 4, timeout: 60_000 });

  test('a fan-out collects its errors', async () => {
    const { error } = await batch();
    expect([error instanceof MultiError, error?.message]).toEqual([true, '2 errors: 0: bad; 50: bad']);
    expect(formatError(error, { stacks: true })).not.toContain('merror.js');
    expect(typeof reportingProcessor).toBe('function');
  });

  test('timeouts work under fake timers', async () => {
    jest.useFakeTimers();
    const running = batch();
    await jest.advanceTimersByTimeAsync(250);
    expect((await running).error?.errors).toHaveLength(2);
    const timed = mapSettled([1], () => new Promise(() => {}), { taskTimeout: 5000, grace: 0 });
    await jest.advanceTimersByTimeAsync(5000);
    expect((await timed).error?.message).toBe('1 error: 0: timed out after 5000 ms');
  });`;
const NAMES = '{ addToContext, formatError, mapSettled, MultiError }';

test.each(['29', '30'])('it runs under Jest %s, with no configuration and with ts-jest', async (version) => {
  const types = ['typescript@5', `@types/jest@${version}`, '@types/node@20', 'bullmq@6', 'ioredis@6'];
  const folder = await project(`commonjs-jest-${version}`, tarball, `jest@${version}`, 'ts-jest@29', ...types);
  write(folder, {
    'plain.test.js': `const ${NAMES} = require('merror'), { reportingProcessor } = require('merror/bullmq');${JEST_TESTS.replace(': number', '')}`,
  });
  expect(await sh(folder, 'npx', 'jest')).toMatch(/Tests: +2 passed, 2 total/);
  write(folder, {
    'typed.test.ts': `import ${NAMES} from 'merror'; import { reportingProcessor } from 'merror/bullmq';${JEST_TESTS}`,
    'tsconfig.json': { compilerOptions: { target: 'es2022', module: 'commonjs', strict: true, esModuleInterop: true } },
  });
  expect(await sh(folder, 'npx', 'jest', '--preset', 'ts-jest', 'typed')).toMatch(/Tests: +2 passed, 2 total/);
});

describe('TypeScript 5 in a CommonJS project', () => {
  let folder;
  beforeAll(async () => {
    folder = await project('commonjs-typescript', tarball, 'typescript@5', '@types/node@20', 'bullmq@6', 'ioredis@6');
    write(folder, {
      'api.ts': readFileSync(join(ROOT, 'test/types/api.ts'), 'utf8'),
      'main.ts': `
        import { map } from 'merror';
        import { reportingProcessor } from 'merror/bullmq';
        // @ts-expect-error the types are there
        () => reportingProcessor(1);
        map([1, 2], (n) => n * 2, { concurrency: 1 }).then((values) => console.log(values.join(), typeof reportingProcessor));`,
    });
  });

  test.each(['commonjs', 'node16', 'nodenext'])('compiles and runs with module %s', async (module) => {
    const tsc = (...args) => sh(folder, 'npx', 'tsc', '--strict', '--target', 'es2022', '--module', module, ...args);
    // Our own declarations are checked, and those of BullMQ are its own business.
    expect([await tsc('--noEmit', '--types', 'node', 'api.ts'), await tsc('--skipLibCheck', 'main.ts')]).toEqual([
      '',
      '',
    ]);
    expect(await sh(folder, process.execPath, '--no-warnings', 'main.js')).toBe('2,4 function\n');
  });
});

// What an edge runtime is asked to do: instant tasks, or timed ones.
const HANDLER = `
  import { addToContext, Builder, deserializeError, formatError, Group, map, serializeError, summarizeError } from 'merror';
  async function handle(timed) {
    const builder = new Builder();
    const task = (n) => (timed ? new Promise((resolve) => setTimeout(resolve, 3, n)) : n);
    const values = await builder.run(async () => {
      const group = new Group({ concurrency: 1, grace: 0 });
      group.go(() => new Promise(() => group.signal));
      group.cancel();
      addToContext(await group.settle());
      addToContext(Object.assign(new Error('deep'), { bytes: new Uint8Array(1) }), { label: 'x' });
      return map(Array(timed ? 100 : 100_000).keys(), task, { concurrency: 4 });
    });
    const error = deserializeError(serializeError(builder.build()));
    return [values[99], summarizeError(error).count, formatError(error).split('\\n').at(-1)].join(' ');
  }`;
const ANSWER = '99 2 └─ x: Error: deep';

describe('edge runtimes', () => {
  let folder;
  beforeAll(async () => {
    folder = await project('edge', tarball, 'miniflare@4', 'edge-runtime');
  });

  test.each(['2024-09-23', '2025-10-01'])('workerd of %s answers every request, in turn and at once', async (date) => {
    write(folder, {
      'worker.js': `${HANDLER} export default { fetch: async ({ url }) => new Response(await handle(url.endsWith('timed'))) };`,
      'run.js': `
        import { Miniflare } from 'miniflare';
        const worker = new Miniflare({
          modules: true, scriptPath: 'worker.out.js', host: '127.0.0.1', cf: false, telemetry: { enabled: false },
          compatibilityDate: '${date}', compatibilityFlags: ['nodejs_compat'],
        });
        const ask = async (path) => console.log(await (await fetch(new URL(path, await worker.ready))).text());
        for (const path of ['instant', 'timed', 'timed']) await ask(path);
        await Promise.all(['timed', 'instant', 'timed'].map(ask));
        await worker.dispose();`,
    });
    bundle(folder, 'worker.js', {
      format: 'esm',
      external: ['node:*'],
      conditions: ['workerd'],
      outfile: 'worker.out.js',
    });
    expect(await sh(folder, process.execPath, 'run.js')).toBe(`${ANSWER}\n`.repeat(6));
  });

  test("Vercel's runs it with only the Node modules that it offers", async () => {
    write(folder, {
      'function.js': `${HANDLER} globalThis.handle = handle;`,
      'run.js': `
        import { readFileSync } from 'node:fs';
        import { EdgeRuntime } from 'edge-runtime';
        const offered = ['async_hooks', 'events', 'util', 'buffer'].map((name) => 'node:' + name);
        const require = (name) => { if (offered.includes(name)) return process.getBuiltinModule(name); throw new Error('no ' + name); };
        const runtime = new EdgeRuntime({ extend: (context) => Object.assign(context, { require }) });
        runtime.evaluate(readFileSync('function.out.js', 'utf8'));
        for (const code of ['typeof process', 'handle(false)', 'handle(true)']) console.log(await runtime.evaluate(code));`,
    });
    bundle(folder, 'function.js', { format: 'iife', external: ['node:*'], outfile: 'function.out.js' });
    expect(await sh(folder, process.execPath, 'run.js')).toBe(`undefined\n${ANSWER}\n${ANSWER}\n`);
  });
});

test('Deno runs it with no permissions', async () => {
  const folder = await project('deno', tarball, 'deno');
  write(folder, { 'main.js': `${HANDLER} console.log(await handle(true));` });
  expect(await sh(folder, 'npx', 'deno', 'run', '--no-lock', '--quiet', 'main.js')).toBe(`${ANSWER}\n`);
});

test.each(['esm', 'cjs'])('it runs in an application that esbuild bundles and minifies as %s', async (format) => {
  const folder = await project(`bundled-${format}`, tarball);
  const outfile = format === 'esm' ? 'out.mjs' : 'out.cjs';
  const ownFrame = `formatError(new Error('x'), { stacks: true }).includes('${outfile}')`;
  write(folder, { 'main.js': `${HANDLER} handle(true).then((answer) => console.log(answer, ${ownFrame}));` });
  bundle(folder, 'main.js', { format, platform: 'node', minify: true, outfile });
  expect(await sh(folder, process.execPath, outfile)).toBe(`${ANSWER} true\n`);
  const code = readFileSync(join(folder, outfile), 'utf8');
  expect([ROOT.slice(0, -1), scratch].filter((path) => code.includes(path))).toEqual([]);
});
