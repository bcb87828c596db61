import { isatty } from 'node:tty';
import { inspect } from '../../src/index.js';
import { defineCommand, usageError } from '../command.js';
import { ANALYSIS_OPTIONS, CANISTER_OPTION, JSON_OPTION } from '../options.js';
import { complain, printJson, writeOutput } from '../output.js';
import { printFindings } from '../reports.js';
import { verdictStatus } from '../status.js';
import { forEachSubject, PID_OPTION, subjectsOf } from '../subjects.js';
import { dumpLines } from '../views/dump.js';
import { inspectLines } from '../views/inspect.js';
import { printLines } from '../views/terminal.js';

export const command = defineCommand({
  operands: '[FILE]',
  describe: "Show a module's ranges, slot, digests and findings, with a map of the file",
  options: {
    dump: { type: 'string', describe: 'Write the exact hashed message to this file, or - for stdout' },
    ...JSON_OPTION,
    ...ANALYSIS_OPTIONS,
    ...CANISTER_OPTION,
    ...PID_OPTION,
  },
  examples: [
    ['libcrypto.so', 'See why a self-test fails'],
    ['--dump message.bin app', 'Save what is hashed, to confirm the digest with openssl dgst'],
    ['--arch arm64 libcrypto.dylib', 'Look at one slice of a fat file'],
    ['--pid 4242', 'See what has changed in a running process'],
  ],
  run(paths, options) {
    const { dump, json } = options;
    const piped = dump === '-';
    if (piped && json) throw usageError('--dump - and --json cannot share stdout');
    if (piped && isatty(1)) throw usageError('--dump - would write binary data to the terminal; redirect it');
    return forEachSubject(subjectsOf('inspect', paths, options.pid), json, ({ name: path, input }) => {
      const report = inspect(input, { ...options, dump: piped ? writeOutput : dump });
      if (json) printJson(report);
      else if (piped) printFindings(report);
      else printLines([...inspectLines(report), ...(dump === undefined ? [] : dumpLines(report, dump))]);
      if (dump !== undefined && !report.dumped) complain(`${path}: no dump: the hashed bytes are not known`);
      return verdictStatus(report);
    });
  },
});
