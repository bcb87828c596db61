import {
  embed,
  UnprovenError,
  type EditReport,
  type EmbedOptions,
  type EmbedReport,
} from '../../src/index.js';
import { hex } from '../numbers.js';
import { defineCommand, usageError } from '../command.js';
import { ANALYSIS_OPTIONS, JSON_OPTION, QUIET_OPTION } from '../options.js';
import { complain, outliveClosedOutput, print, printJson } from '../output.js';
import { forEachFile, moduleLabel, printFindings, printWarnings } from '../reports.js';
import { EXIT, hasFailingFinding, unprovenStatus } from '../status.js';

interface Settings extends EmbedOptions {
  readonly json: boolean;
  readonly quiet: boolean;
}

function describeEdit({ offset, length, purpose, before, after }: EditReport): string[] {
  return [`  ${purpose}: ${length} bytes at offset ${hex(offset)}`, `    - ${before}`, `    + ${after}`];
}

function outcomeLines(report: EmbedReport, dryRun = false): string[] {
  const { edits, output } = report;
  const verb = edits.length === 0 ? 'already holds' : dryRun ? 'would embed' : 'embedded';
  return [
    ...report.modules.map((module) => `${moduleLabel(report, module)}: ${verb} ${module.computed}`),
    ...(dryRun ? edits.flatMap(describeEdit) : []),
    ...(output !== null && report.written ? [`${report.path}: written to ${output}`] : []),
  ];
}

function reportRefusal(path: string, { code, message, report }: UnprovenError, settings: Settings): number {
  const nothingDone = { written: false, output: settings.output ?? null, edits: [], warnings: [] };
  if (settings.json) printJson({ ...report, ...nothingDone, refusal: { code, message } });
  complain(`${path}: not embedded: ${message}`);
  return code === 'cannot-pass' ? EXIT.failed : unprovenStatus(report);
}

function embedFile(path: string, settings: Settings): number {
  let report: EmbedReport;
  try {
    report = embed(path, settings);
  } catch (error) {
    if (error instanceof UnprovenError) return reportRefusal(path, error, settings);
    throw error;
  }
  if (settings.json) {
    printJson(report);
  } else {
    if (!settings.quiet) print(...outcomeLines(report, settings.dryRun));
    printFindings(report, settings);
  }
  printWarnings(report);
  return hasFailingFinding(report) ? EXIT.failed : EXIT.ok;
}

export const command = defineCommand({
  operands: 'FILE...',
  describe: 'Compute the digest and patch it into the file',
  options: {
    output: { type: 'string', alias: 'o', describe: 'Write a patched copy here, and leave FILE alone' },
    'dry-run': { type: 'boolean', alias: 'n', describe: 'Show the edits, and write nothing' },
    force: { type: 'boolean', describe: 'Patch a file that is signed with a certificate' },
    ...JSON_OPTION,
    ...QUIET_OPTION,
    ...ANALYSIS_OPTIONS,
  },
  examples: [
    ['libcrypto.so', 'Patch a library after linking'],
    ['-o app.patched app', 'Write a copy'],
    ['--dry-run app.exe', 'See which bytes would change'],
    ['--symbols app.debug app', 'Patch a stripped file with the help of its debug file'],
  ],
  run(paths, options) {
    if (options.output !== undefined && paths.length > 1) throw usageError('--output takes only one FILE');
    // `embed * | head -1` must still patch every file.
    outliveClosedOutput();
    const settings = { ...options, dryRun: options['dry-run'] };
    return forEachFile(paths, options.json, (path) => embedFile(path, settings));
  },
});
