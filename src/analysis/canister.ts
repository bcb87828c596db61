import type { Slices } from '../canister/canister.js';
import { canisterFindings, describeDoubt } from '../canister/findings.js';
import { compareWithCanister, schemeOf, undecided } from '../canister/index.js';
import type { CanisterReport } from '../canister/report.js';
import type { Analysis } from './analyze.js';
import { readCanister } from './canister-file.js';
import type { Input } from './options.js';
import type { ModuleReport } from './report.js';

function withOutcome(report: ModuleReport, canister: CanisterReport): ModuleReport {
  const findings = [...report.findings, ...canisterFindings(canister)];
  const isOpen = canister.status === 'undetermined' && report.status === 'valid';
  return {
    ...report,
    findings,
    canister,
    ...(isOpen && { status: 'undetermined', reason: describeDoubt(canister) }),
  };
}

/** A running module's variables have changed, so it is its file that is compared. That must be what is in memory. */
function compare(analysis: Analysis, slices: Slices): CanisterReport {
  const { memory } = analysis.report;
  if (memory?.file === null) return undecided(slices, 'the file that it was loaded from is not at hand');
  const outcome = compareWithCanister(analysis, slices);
  const isChanged = outcome.status === 'match' && memory !== undefined && memory.changeCount > 0;
  return isChanged
    ? undecided(slices, 'its file is the canister, but its memory has changed since')
    : outcome;
}

/** A file that holds a module of the object's scheme may have other checks too, such as a side file's. */
export function compareAnalyses(analyses: readonly Analysis[], slices: Slices): Analysis[] {
  const scheme = schemeOf(slices[0]);
  const hasScheme = analyses.some((analysis) => analysis.scheme === scheme);
  return analyses.map((analysis) =>
    hasScheme && analysis.scheme !== scheme
      ? analysis
      : { ...analysis, report: withOutcome(analysis.report, compare(analysis, slices)) },
  );
}

/** Adds to each module's report whether it is the canister, linked. */
export function withCanister(analyses: Analysis[], canister: Input | undefined): Analysis[] {
  return canister === undefined ? analyses : compareAnalyses(analyses, readCanister(canister));
}
