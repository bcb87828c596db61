// Preloaded to save the process's status at its end. getrusage would also count the parent's memory.
/* global process, require */
// eslint-disable-next-line @typescript-eslint/no-require-imports
const { readFileSync, writeFileSync } = require('node:fs');

process.on('exit', () =>
  writeFileSync(process.env.INCOREKIT_BENCH_REPORT, readFileSync('/proc/self/status')),
);
