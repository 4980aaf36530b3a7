// The tests that StrykerJS runs against each mutant.
import { defineConfig } from 'vitest/config';
import base from '../vitest.config.js';

export default defineConfig({
  resolve: base.resolve,
  oxc: base.oxc,
  test: {
    include: [
      'test/run/{attempts,earlier-failures,lanes,layers,limit,negative-matchers,options,per-key,scheduler,throttle}.test.ts',
      'test/run/{pace,patience,retry,retry-callbacks,retry-timeouts}.test.ts',
      'test/errors/match.test.ts',
      'test/tasks/group.test.ts',
      'test/conformance/{cancelled-retries,retries,scheduling}.test.ts',
    ],
    // A mutant that hangs a test is noticed by this. Keep it far above the slowest test, or harmless ones are too.
    testTimeout: 8000,
    isolate: false,
    env: { MATRIX_STEP: '43', IN_PROCESS: '1' },
  },
});
