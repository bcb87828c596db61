import { diff, DiffInputError, type DiffReport } from '../../src/index.js';
import { defineCommand } from '../command.js';
import { JSON_OPTION, SELECTION_OPTIONS } from '../options.js';
import { printJson } from '../output.js';
import { reportFailure } from '../reports.js';
import { EXIT } from '../status.js';
import { comparesAnObject, objectDiffLines } from '../views/diff-object.js';
import { diffLines } from '../views/diff.js';
import { printLines } from '../views/terminal.js';

const RUNS_FOR_A_PERSON = 10;

const BY_STATUS: Readonly<Record<DiffReport['status'], number>> = {
  same: EXIT.ok,
  'addresses-moved': EXIT.failed,
  different: EXIT.failed,
  undetermined: EXIT.unknown,
  'no-module': EXIT.unknown,
};

export const command = defineCommand({
  operands: 'A B',
  describe: 'Show which hashed bytes differ between two builds, by symbol',
  options: {
    'max-runs': { type: 'integer', describe: 'Runs to list for each range (default: 10, or 1000 in JSON)' },
    ...JSON_OPTION,
    ...SELECTION_OPTIONS,
    'symbols-a': { type: 'string', describe: 'An unstripped twin or debug file of A' },
    'symbols-b': { type: 'string', describe: 'An unstripped twin or debug file of B' },
    'map-a': { type: 'string', describe: 'The linker map of A, if it is an AWS-LC DLL' },
    'map-b': { type: 'string', describe: 'The linker map of B, if it is an AWS-LC DLL' },
  },
  examples: [
    ['build/libcrypto.so /usr/lib/libcrypto.so', 'See what installing changed'],
    ['--max-runs 100 old.dll new.dll', 'List more of the differences'],
    ['fipscanister.o app', 'See whether the module is this object, linked'],
  ],
  run([a, b = ''], options) {
    let report: DiffReport;
    try {
      report = diff(a, b, {
        ...options,
        a: { symbols: options['symbols-a'], map: options['map-a'] },
        b: { symbols: options['symbols-b'], map: options['map-b'] },
        maxRuns: options['max-runs'] ?? (options.json ? undefined : RUNS_FOR_A_PERSON),
      });
    } catch (error) {
      if (!(error instanceof DiffInputError)) throw error;
      return reportFailure({ a, b }[error.side], error, options.json);
    }
    if (options.json) printJson(report);
    else if (comparesAnObject(report))
      printLines(objectDiffLines(report, options['max-runs'] ?? RUNS_FOR_A_PERSON));
    else printLines(diffLines(report));
    return BY_STATUS[report.status];
  },
});
