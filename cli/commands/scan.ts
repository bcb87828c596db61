import { readPathList, scan, type FileReport, type ScanCounts } from '../../src/index.js';
import { defineCommand, usageError } from '../command.js';
import { CANISTER_OPTION, JSON_OPTION, QUIET_OPTION, SELECTION_OPTIONS } from '../options.js';
import { complain, printJson } from '../output.js';
import { checkSarifPath, writeSarif } from '../sarif/file.js';
import { SarifLog } from '../sarif/log.js';
import { EXIT, scanStatus, worstStatus } from '../status.js';
import { rowsOf } from '../views/scan/rows.js';
import { Tally } from '../views/scan/tally.js';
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

function checkUsage(operands: readonly string[], lists: readonly string[], sharesStdout: boolean): void {
  if (operands.length + lists.length === 0) {
    throw usageError('scan needs a PATH or --files-from (see incorekit scan --help)');
  }
  if ([...operands, ...lists].filter((path) => path === '-').length > 1) {
    throw usageError('- is given twice, but stdin can be read only once');
  }
  if (sharesStdout) throw usageError('--sarif - and --json cannot share stdout');
}

function printReport(report: FileReport, json: boolean): void {
  if (json) printJson(report);
  else if (!report.error) printLines(rowsOf(report));
}

/** A module in a hidden layer is not in the image that runs. */
function holdsModule({ modules, layer }: FileReport): boolean {
  return modules.length > 0 && !layer?.hidden;
}

export const command = defineCommand({
  operands: '[PATH...]',
  describe: 'Find and verify every module in folders, archives, packages and container images',
  options: {
    'files-from': {
      type: 'strings',
      describe: 'Also scan the paths in this file (- for stdin), one a line or separated by NULs',
    },
    exclude: { type: 'strings', describe: 'Leave out the files and members whose paths match this glob' },
    'require-module': { type: 'boolean', describe: 'Fail with status 3 if no module is found' },
    'all-layers': { type: 'boolean', describe: "Also report the files that an image's later layers hide" },
    sarif: { type: 'string', describe: 'Also write a SARIF 2.1.0 log to this file, or - for stdout alone' },
    'max-depth': { type: 'integer', describe: 'How many archives deep to look; 0 opens none (default: 5)' },
    'max-member-size': { type: 'string', describe: 'The largest member to unpack (default: 1G)' },
    'max-unpacked': { type: 'string', describe: 'The most to unpack from one archive (default: 16G)' },
    jobs: { type: 'integer', alias: 'j', describe: 'How many threads to use (default: one a core, up to 8)' },
    ...JSON_OPTION,
    ...QUIET_OPTION,
    strict: { type: 'boolean', describe: 'Fail on warnings too, and on whatever was not examined' },
    ...SELECTION_OPTIONS,
    ...CANISTER_OPTION,
  },
  examples: [
    ['/usr /opt', 'List the modules on a machine'],
    ['--strict --require-module app.rpm', 'Gate a release'],
    ['- < image.tar', 'Scan what docker save prints'],
    ['--json --files-from -', 'Scan the paths that find prints, for a script'],
  ],
  async run(operands, options) {
    const { json, quiet, strict, sarif, 'files-from': lists } = options;
    checkUsage(operands, lists, json && sarif === '-');
    if (sarif !== undefined) checkSarifPath(sarif);
    const [tally, log] = [new Tally(), sarif === undefined ? undefined : new SarifLog()];
    const settings = {
      ...options,
      allLayers: options['all-layers'],
      maxDepth: options['max-depth'],
      maxMemberSize: parseSize('max-member-size', options['max-member-size']),
      maxUnpacked: parseSize('max-unpacked', options['max-unpacked']),
      onProgress: (counts: ScanCounts) => tally.progress(counts),
    };
    let worst: number = EXIT.ok;
    let lacksModule = options['require-module'];
    try {
      for await (const report of scan(allPaths(operands, lists), settings)) {
        const status = scanStatus(report, strict);
        worst = worstStatus(worst, status);
        if (holdsModule(report)) lacksModule = false;
        tally.add(report);
        log?.add(report);
        if (quiet && status === EXIT.ok) continue;
        tally.eraseProgress();
        if (report.error) complain(`${report.path}: ${report.error.message}`);
        if (sarif !== '-') printReport(report, json);
      }
    } finally {
      tally.eraseProgress();
    }
    if (!json && !quiet && sarif !== '-') printLines(tally.summary());
    if (lacksModule) {
      complain('no FIPS module was found, and --require-module asks for one');
      log?.addMissingModule(operands[0] ?? '.');
      worst = worstStatus(worst, EXIT.unknown);
    }
    if (log && sarif !== undefined) writeSarif(sarif, log.finish(worst));
    return worst;
  },
});
