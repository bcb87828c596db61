import { verify, type FileReport } from '../../src/index.js';
import { defineCommand } from '../command.js';
import { ANALYSIS_OPTIONS, JSON_OPTION } from '../options.js';
import { complain, print, printJson } from '../output.js';
import { forEachFile, moduleLabel, printFinding } from '../reports.js';
import { NO_MODULE } from '../verdicts.js';
import { EXIT, unprovenStatus } from '../status.js';

function printDigests(report: FileReport): void {
  if (report.unexamined) complain(`${report.path}: undetermined: ${report.unexamined.reason}`);
  else if (report.modules.length === 0) complain(`${report.path}: ${NO_MODULE}`);
  for (const module of report.modules) {
    const label = moduleLabel(report, module);
    const { computed, reason, findings } = module;
    const cause = findings.find(({ message }) => message === reason);
    if (computed !== null) print(`${computed}  ${label}`);
    else
      complain(
        `${label}: undetermined: ${reason ?? 'the module could not be proven'}${cause ? ` [${cause.code}]` : ''}`,
      );
    for (const finding of findings) if (finding.code.endsWith('-assumed')) printFinding(label, finding);
  }
}

export const command = defineCommand({
  operands: 'FILE...',
  describe: 'Print the digest that the program will compute; never writes',
  options: { ...JSON_OPTION, ...ANALYSIS_OPTIONS },
  examples: [
    ['libcrypto.so', 'Print a line for each module'],
    ['--arch arm64 libcrypto.dylib', 'Print the digest of one slice'],
  ],
  run: (paths, options) =>
    forEachFile(paths, options.json, (path) => {
      const report = verify(path, options);
      if (options.json) printJson(report);
      else printDigests(report);
      const isComputed =
        report.modules.length > 0 && report.modules.every(({ computed }) => computed !== null);
      return isComputed ? EXIT.ok : unprovenStatus(report);
    }),
});
