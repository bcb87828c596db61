import { existsSync } from 'node:fs';
import { hmacOfStream } from '../../src/operations/hmac/compute.js';
import {
  checkHmac,
  describeMismatch,
  filesListedIn,
  hmac,
  hmacReport,
  requireHmacValue,
  type HmacReport,
} from '../../src/operations/hmac/index.js';
import { formatSha1Line, SHA1_SUFFIX } from '../../src/operations/hmac/sha1-file.js';
import { writeHmac } from '../../src/operations/hmac/write.js';
import { defineCommand, usageError } from '../command.js';
import { JSON_OPTION, QUIET_OPTION } from '../options.js';
import { outliveClosedOutput, print, printJson } from '../output.js';
import { forEachFile } from '../reports.js';
import { EXIT, worstStatus } from '../status.js';

const STDIN_OPERAND = '-';
const STDIN = 0;

interface Style {
  readonly json: boolean;
  readonly quiet: boolean;
}

function showValue(path: string, computed: string, status: 'computed' | 'written', style: Style): number {
  if (style.json) printJson({ schema: 1, path, status, computed, expected: null, reason: null });
  else if (status === 'computed') print(formatSha1Line(path === STDIN_OPERAND ? 'stdin' : path, computed));
  else if (!style.quiet) print(`${path}${SHA1_SUFFIX}: wrote ${computed}`);
  return EXIT.ok;
}

function showVerdict(report: HmacReport, style: Style): number {
  if (style.json) printJson(report);
  else if (report.status === 'mismatch') print(`${report.path}: mismatch: ${describeMismatch(report)}`);
  else if (!style.quiet) print(`${report.path}: OK`);
  return report.status === 'valid' ? EXIT.ok : EXIT.failed;
}

function checkOperand(operand: string, style: Style): number {
  const isList = operand.toLowerCase().endsWith(SHA1_SUFFIX) && !existsSync(operand + SHA1_SUFFIX);
  if (!isList) return showVerdict(checkHmac(operand), style);
  return filesListedIn(operand)
    .map(({ path, expected }) =>
      forEachFile([path], style.json, () => showVerdict(checkHmac(path, expected), style)),
    )
    .reduce(worstStatus);
}

export const command = defineCommand({
  operands: 'FILE...',
  describe: 'Compute whole-file HMAC-SHA1 values, and check or write .sha1 files',
  options: {
    check: { type: 'boolean', alias: 'c', describe: 'Compare each FILE with FILE.sha1' },
    write: { type: 'boolean', alias: 'w', describe: 'Write FILE.sha1 for each FILE' },
    expect: { type: 'string', describe: 'Compare each FILE with these 40 hex digits' },
    ...JSON_OPTION,
    ...QUIET_OPTION,
  },
  examples: [
    ['--check lib/fipscanister.o lib/fips_premain.c', 'Check a canister before linking it'],
    ['--write fipscanister.o', 'Write fipscanister.o.sha1'],
    ['--expect HEX openssl-fips-2.0.16.tar.gz', 'Check a tarball against its published value'],
  ],
  run(paths, options) {
    const { check, write, json } = options;
    const expected = options.expect === undefined ? undefined : requireHmacValue(options.expect);
    if ([check, write, expected].filter(Boolean).length > 1) {
      throw usageError('give only one of --check, --write and --expect');
    }
    if ((check || write) && paths.includes(STDIN_OPERAND))
      throw usageError('standard input has no .sha1 file');
    if (write) outliveClosedOutput();

    return forEachFile(paths, json, (path) => {
      if (check) return checkOperand(path, options);
      if (write) return showValue(path, writeHmac(path), 'written', options);
      const piped = path === STDIN_OPERAND ? hmacOfStream(STDIN) : undefined;
      if (expected === undefined) return showValue(path, piped ?? hmac(path), 'computed', options);
      return showVerdict(piped ? hmacReport(path, piped, expected) : checkHmac(path, expected), options);
    });
  },
});
