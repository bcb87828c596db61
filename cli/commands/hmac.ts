import { existsSync } from 'node:fs';
import {
  checkHmac,
  filesListedIn,
  hmac,
  HMAC_KEY_NAMES,
  hmacMethod,
  writeHmac,
  type HmacMethod,
  type HmacReport,
} from '../../src/index.js';
import { defineCommand, usageError } from '../command.js';
import { JSON_OPTION, QUIET_OPTION } from '../options.js';
import { outliveClosedOutput, print, printJson } from '../output.js';
import { forEachFile } from '../reports.js';
import { EXIT, worstStatus } from '../status.js';

const STDIN_OPERAND = '-';
const STDIN = { descriptor: 0 };
const SHA1_SUFFIX = '.sha1';

interface Settings extends HmacMethod {
  readonly json: boolean;
  readonly quiet: boolean;
}

function showValue(
  path: string,
  computed: string,
  status: 'computed' | 'written',
  settings: Settings,
): number {
  const name = path === STDIN_OPERAND ? 'stdin' : path;
  if (settings.json) printJson({ schema: 1, path, status, computed, expected: null, reason: null });
  else if (status === 'computed') print(`HMAC-${settings.hash.toUpperCase()}(${name})= ${computed}`);
  else if (!settings.quiet) print(`${path}${SHA1_SUFFIX}: wrote ${computed}`);
  return EXIT.ok;
}

function showVerdict(report: HmacReport, settings: Settings): number {
  const { path, status, computed, expected, reason } = report;
  const cause = reason ? ` (${reason})` : '';
  if (settings.json) printJson(report);
  else if (status === 'mismatch')
    print(`${path}: mismatch: computed ${computed}, but expected ${expected}${cause}`);
  else if (!settings.quiet) print(`${path}: OK`);
  return status === 'valid' ? EXIT.ok : EXIT.failed;
}

function checkOperand(operand: string, settings: Settings): number {
  const isList = operand.toLowerCase().endsWith(SHA1_SUFFIX) && !existsSync(operand + SHA1_SUFFIX);
  if (!isList) return showVerdict(checkHmac(operand, undefined, settings), settings);
  return filesListedIn(operand)
    .map(({ path, expected }) =>
      forEachFile([path], settings.json, () => showVerdict(checkHmac(path, expected, settings), settings)),
    )
    .reduce(worstStatus);
}

export const command = defineCommand({
  operands: 'FILE...',
  describe: 'Compute whole-file HMACs, and check or write .sha1 files',
  options: {
    check: { type: 'boolean', alias: 'c', describe: 'Compare each FILE with FILE.sha1' },
    write: { type: 'boolean', alias: 'w', describe: 'Write FILE.sha1 for each FILE' },
    expect: { type: 'string', describe: 'Compare each FILE with these hex digits' },
    hash: {
      type: 'string',
      choices: ['sha1', 'sha224', 'sha256', 'sha384', 'sha512'],
      describe: 'The hash; by default that of a named key, else sha1',
    },
    key: { type: 'string', describe: `${HMAC_KEY_NAMES.join(', ')}, hex:PAIRS or text:TEXT` },
    ...JSON_OPTION,
    ...QUIET_OPTION,
  },
  examples: [
    ['--check lib/fipscanister.o lib/fips_premain.c', 'Check a canister before linking it'],
    ['--write fipscanister.o', 'Write fipscanister.o.sha1'],
    ['--expect HEX openssl-fips-2.0.16.tar.gz', 'Check a tarball against its published value'],
    ['--key redhat libgmp.so.10', 'Compute the value that a .hmac file holds'],
  ],
  run(paths, options) {
    const { check, write, expect: expected, json } = options;
    const settings = { ...options, ...hmacMethod(options) };
    // A wrong value is a fault of the command line, and not one of each file.
    if (expected !== undefined) checkHmac(new Uint8Array(), expected, settings);
    if ([check, write, expected].filter(Boolean).length > 1) {
      throw usageError('give only one of --check, --write and --expect');
    }
    if ((check || write) && paths.includes(STDIN_OPERAND))
      throw usageError('standard input has no .sha1 file');
    if ((check || write) && settings.hash !== 'sha1') {
      throw usageError('--check and --write are for .sha1 files; verify and embed handle .hmac files');
    }
    if (write) outliveClosedOutput();

    return forEachFile(paths, json, (path) => {
      if (check) return checkOperand(path, settings);
      if (write) return showValue(path, writeHmac(path, settings), 'written', settings);
      const input = path === STDIN_OPERAND ? STDIN : path;
      if (expected === undefined) return showValue(path, hmac(input, settings), 'computed', settings);
      return showVerdict({ ...checkHmac(input, expected, settings), path }, settings);
    });
  },
});
