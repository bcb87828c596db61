import {
  embed,
  UnprovenError,
  type EditReport,
  type EmbedOptions,
  type EmbedReport,
  type SideFileReport,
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

/** Errors that writing the side files cures. A dry run reports them, and fails only where a real one would. */
const CURED = ['side-file-rejected', 'covered-file-fails', 'library-path-differs'];

function withoutCured(report: EmbedReport): EmbedReport {
  const modules = report.modules.map((module) => ({
    ...module,
    findings: module.findings.filter(({ code }) => !CURED.includes(code)),
  }));
  return { ...report, modules };
}

function describeEdit({ offset, length, purpose, before, after }: EditReport): string[] {
  return [`  ${purpose}: ${length} bytes at offset ${hex(offset)}`, `    - ${before}`, `    + ${after}`];
}

/** Its lines if it is text, and otherwise its bytes. */
function linesOf(content: string | null): string[] {
  const text = Buffer.from(content ?? '', 'hex').toString('latin1');
  if (/[^\t\n\r -~]/.test(text)) return [`(${text.length} bytes that are not plain text)`];
  return text.split('\n').filter((line) => line !== '');
}

function describeSideFile({ path, before, after }: SideFileReport, dryRun: boolean): string[] {
  if (!dryRun) return [`  ${before === null ? 'created' : 'rewrote'} ${path}`];
  const [old, fresh] = [linesOf(before), linesOf(after)];
  return [
    `  would ${before === null ? 'create' : 'rewrite'} ${path}`,
    ...old.filter((line) => !fresh.includes(line)).map((line) => `    - ${line}`),
    ...fresh.filter((line) => !old.includes(line)).map((line) => `    + ${line}`),
  ];
}

function outcomeLines(report: EmbedReport, dryRun = false): string[] {
  const { edits, sideFiles = [], output } = report;
  const verb = edits.length + sideFiles.length === 0 ? 'already holds' : dryRun ? 'would embed' : 'embedded';
  return [
    ...report.modules.map((module) => `${moduleLabel(report, module)}: ${verb} ${module.computed}`),
    ...(dryRun ? edits.flatMap(describeEdit) : []),
    ...sideFiles.flatMap((file) => describeSideFile(file, dryRun)),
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
  return hasFailingFinding(settings.dryRun ? withoutCured(report) : report) ? EXIT.failed : EXIT.ok;
}

export const command = defineCommand({
  operands: 'FILE...',
  describe: 'Compute the digest and write it into the file or its side file',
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
    ['--config fipsmodule.cnf fips.so', "Write an OpenSSL 3 provider's MAC, after stripping and signing"],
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
