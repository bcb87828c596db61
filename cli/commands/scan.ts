import { readPathList, scan, type FileReport } from '../../src/index.js';
import { defineCommand, usageError } from '../command.js';
import { CANISTER_OPTION, JSON_OPTION, QUIET_OPTION, SELECTION_OPTIONS, STRICT_OPTION } from '../options.js';
import { complain, printJson } from '../output.js';
import { printFindings } from '../reports.js';
import { EXIT, verdictStatus, worstStatus } from '../status.js';
import { moduleRow, Tally } from '../views/scan.js';
import { printLines } from '../views/terminal.js';

const SIZE_UNITS = ['', 'K', 'M', 'G', 'T'];

function parseSize(option: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const [, digits, unit = ''] = /^(\d{1,15})(?:([KMGT])(?:I?B)?)?$/.exec(text.toUpperCase()) ?? [];
  if (digits === undefined)
    throw usageError(`--${option} takes a size such as 4096, 500M or 2G, not ${text}`);
  return Number(digits) * 1024 ** SIZE_UNITS.indexOf(unit);
}

function* allPaths(operands: readonly string[], lists: readonly string[]): Generator<string | Uint8Array> {
  yield* operands;
  for (const list of lists) yield* readPathList(list);
}

/** `inspect` explains every other finding, but only a scan sees this one. */
function printClashes(report: FileReport): void {
  const modules = report.modules.map((module) => ({
    ...module,
    findings: module.findings.filter(({ code }) => code === 'base-address-clash'),
  }));
  printFindings({ ...report, modules });
}

export const command = defineCommand({
  operands: '[PATH...]',
  describe: 'Find and verify every module under folders and inside zip, tar and tar.gz archives',
  options: {
    'files-from': {
      type: 'strings',
      describe: 'Also scan the paths in this file (- for stdin), one a line or separated by NULs',
    },
    'max-depth': { type: 'integer', describe: 'How many archives deep to look; 0 opens none (default: 5)' },
    'max-member-size': { type: 'string', describe: 'The largest member to unpack (default: 1G)' },
    'max-unpacked': { type: 'string', describe: 'The most to unpack from one archive (default: 16G)' },
    jobs: { type: 'integer', alias: 'j', describe: 'How many threads to use (default: one a core, up to 8)' },
    ...JSON_OPTION,
    ...QUIET_OPTION,
    ...STRICT_OPTION,
    ...SELECTION_OPTIONS,
    ...CANISTER_OPTION,
  },
  examples: [
    ['/usr /opt', 'List the modules on a machine'],
    ['--strict --quiet app.apk', 'Gate a release, failing on warnings too'],
    ['--json --files-from -', 'Scan the paths that find prints, for a script'],
  ],
  async run(operands, options) {
    const { json, quiet, strict, 'files-from': lists } = options;
    if (operands.length + lists.length === 0) {
      throw usageError('scan needs a PATH or --files-from (see incorekit scan --help)');
    }
    const tally = new Tally();
    const reports = scan(allPaths(operands, lists), {
      ...options,
      maxDepth: options['max-depth'],
      maxMemberSize: parseSize('max-member-size', options['max-member-size']),
      maxUnpacked: parseSize('max-unpacked', options['max-unpacked']),
      onProgress: (counts) => tally.progress(counts),
    });
    let worst: number = EXIT.ok;
    try {
      for await (const report of reports) {
        const status = verdictStatus(report, strict);
        worst = worstStatus(worst, status);
        tally.add(report);
        if (quiet && status === EXIT.ok) continue;
        tally.eraseProgress();
        if (report.error) complain(`${report.path}: ${report.error.message}`);
        if (json) printJson(report);
        else printLines(report.modules.map((module) => moduleRow(report, module)));
        if (!json) printClashes(report);
      }
    } finally {
      tally.eraseProgress();
    }
    if (!json && !quiet) printLines(tally.summary());
    return worst;
  },
});
