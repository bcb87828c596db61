import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const MINUTE = 60_000;

// `--mode system` selects the tests that need more than Node.
export default defineConfig(({ mode }) => {
  const system = mode === 'system';
  const timeout = system ? 10 * MINUTE : 2 * MINUTE;
  return {
    define: {
      WORKER_FILE: JSON.stringify(fileURLToPath(new URL('dist/incorekit-worker.js', import.meta.url))),
    },
    test: {
      // The property tests run in both, and go on for longer in the second.
      include: system
        ? ['test/system/**/*.test.ts', 'test/analysis/properties.test.ts']
        : ['test/**/*.test.ts'],
      env: system ? { INCOREKIT_RUNS: process.env.INCOREKIT_RUNS ?? '1500' } : {},
      exclude: system ? [] : ['test/system/**'],
      globalSetup: 'test/support/global-setup.ts',
      // By default one core is left idle, and each file loads the source anew.
      maxWorkers: availableParallelism(),
      isolate: false,
      testTimeout: timeout,
      hookTimeout: timeout,
    },
  };
});
