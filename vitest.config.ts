import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (file: string): string => fileURLToPath(new URL(`src/${file}`, import.meta.url));

export default defineConfig({
  // Tests run against the source. The child processes that they start load the build.
  resolve: { alias: { 'merror/bullmq': source('jobs/bullmq.ts'), merror: source('index.ts') } },
  oxc: { target: 'es2022' },
  test: {
    // These only catch a hang. No test measures time.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // Most tests wait for a child process or a timer, so three files at a time suit even two cores.
    maxWorkers: Math.max(3, availableParallelism() - 1),
    projects: [
      {
        extends: true,
        test: {
          name: 'main',
          include: ['test/**/*.test.ts'],
          exclude: ['test/{redis,install,releases,node_modules}/**'],
          // Reading a machine's extra certificates can triple the start of each child, and none leaves loopback.
          env: { NODE_EXTRA_CA_CERTS: '' },
        },
      },
      {
        extends: true,
        test: {
          name: 'quick',
          include: ['test/{conformance,model,run,tasks}/*.test.ts'],
          // Its child processes measure the heap, which takes as long as all the rest.
          exclude: ['test/run/letting-go.test.ts'],
          env: { MATRIX_STEP: '13', MODEL_RUNS: '300' },
        },
      },
      {
        extends: true,
        test: { name: 'releases', include: ['test/releases/*.test.ts'], globalSetup: 'test/releases/releases.ts' },
      },
      { extends: true, test: { name: 'redis', include: ['test/redis/*.test.ts'] } },
      {
        extends: true,
        resolve: { alias: [{ find: /^bullmq$/, replacement: 'bullmq5' }] },
        test: { name: 'redis-bullmq5', include: ['test/redis/*.test.ts'], env: { BULLMQ: 'bullmq5' } },
      },
      {
        extends: true,
        test: {
          name: 'install',
          include: ['test/install/*.test.ts'],
          hookTimeout: 600_000,
          testTimeout: 600_000,
          fileParallelism: false,
        },
      },
    ],
  },
});
