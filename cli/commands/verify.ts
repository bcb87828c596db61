import { verify, type FileReport } from '../../src/index.js';
import { defineCommand } from '../command.js';
import { ANALYSIS_OPTIONS, CANISTER_OPTION, JSON_OPTION, QUIET_OPTION, STRICT_OPTION } from '../options.js';
import { print, printError, printJson } from '../output.js';
import { moduleLabel, printFindings, subjectLabel } from '../reports.js';
import { describeVerdict, NO_MODULE } from '../verdicts.js';
import { EXIT, verdictStatus } from '../status.js';
import { forEachSubject, PID_OPTION, subjectsOf } from '../subjects.js';

function verdictLines(report: FileReport, strict: boolean): string[] {
  if (report.unexamined) return [`${report.path}: undetermined: ${report.unexamined.reason}`];
  if (report.modules.length === 0) return [`${report.path}: ${NO_MODULE}`];
  if (verdictStatus(report, strict) === EXIT.ok)
    return [...new Set(report.modules.map((module) => `${subjectLabel(report, module)}: OK`))];
  return report.modules.map((module) => {
    const verdict = describeVerdict(module, strict);
    // Whoever looks for OK must not find it for a file that fails.
    return `${moduleLabel(report, module)}: ${strict && verdict === 'OK' ? 'valid, but another module of the file is not' : verdict}`;
  });
}

/** Only BoringSSL has a choice, and SHA-512 is the one that its readers do not expect. */
function printUnusualHashes(report: FileReport): void {
  for (const module of report.modules) {
    if (module.scheme === 'boringssl' && module.hash === 'sha512')
      printError(`${moduleLabel(report, module)}: info: the hash is SHA-512`);
  }
}

export const command = defineCommand({
  operands: '[FILE...]',
  describe: 'Check that the embedded digest is the one that the program will compute',
  options: {
    expect: { type: 'strings', describe: 'The digest that the module must compute; repeat it for several' },
    ...JSON_OPTION,
    ...QUIET_OPTION,
    ...STRICT_OPTION,
    ...ANALYSIS_OPTIONS,
    ...CANISTER_OPTION,
    ...PID_OPTION,
  },
  examples: [
    ['libcrypto.so app.exe', 'Check two files'],
    ['--strict --quiet dist/*.dll', 'Gate a release, failing on warnings too'],
    ['--symbols app.debug app', 'Check a stripped file with the help of its debug file'],
    ['--pid 4242', 'Check the modules in a running process'],
  ],
  run: (paths, options) =>
    forEachSubject(subjectsOf('verify', paths, options.pid), options.json, ({ input }) => {
      const report = verify(input, options);
      const status = verdictStatus(report, options.strict);
      if (options.json) {
        printJson(report);
      } else {
        if (!options.quiet || status !== EXIT.ok) print(...verdictLines(report, options.strict));
        if (!options.quiet) printUnusualHashes(report);
        printFindings(report, options);
      }
      return status;
    }),
});
