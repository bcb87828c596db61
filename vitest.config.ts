import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const MINUTE = 60_000;

/** These need only Node, but start it hundreds of times, and `npm test` is to take under a minute. */
const SLOW = ['test/cli/standalone', 'test/release/bundling', 'test/io/faults', 'test/link/fipsl*'].map(
  (name) => `${name}.test.ts`,
);
/** They run in both modes, and for longer in the second. */
const PROPERTIES = ['test/analysis/properties.test.ts', 'test/analysis/unloaded-bytes.test.ts'];

// `--mode system` selects the tests that need more than Node.
export default defineConfig(({ mode }) => {
  const system = mode === 'system';
  const timeout = system ? 10 * MINUTE : 2 * MINUTE;
  return {
    define: {
      WORKER_FILE: JSON.stringify(fileURLToPath(new URL('dist/incorekit-worker.js', import.meta.url))),
    },
    test: {
      include: system ? ['test/system/**/*.test.ts', ...SLOW, ...PROPERTIES] : ['test/**/*.test.ts'],
      exclude: system ? [] : ['test/system/**', ...SLOW],
      env: system ? { INCOREKIT_RUNS: process.env.INCOREKIT_RUNS ?? '1500' } : {},
      globalSetup: 'test/support/global-setup.ts',
      // By default one core is left idle, and each file loads the source anew.
      maxWorkers: availableParallelism(),
      isolate: false,
      testTimeout: timeout,
      hookTimeout: timeout,
    },
  };
});
