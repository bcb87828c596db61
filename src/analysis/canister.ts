import type { Slices } from '../canister/canister.js';
import { canisterFindings, describeDoubt } from '../canister/findings.js';
import { compareWithCanister, schemeOf } from '../canister/index.js';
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

/** A file that holds a module of the object's scheme may have other checks too, such as a side file's. */
export function compareAnalyses(analyses: readonly Analysis[], slices: Slices): Analysis[] {
  const scheme = schemeOf(slices[0]);
  const hasScheme = analyses.some((analysis) => analysis.scheme === scheme);
  return analyses.map((analysis) =>
    hasScheme && analysis.scheme !== scheme
      ? analysis
      : { ...analysis, report: withOutcome(analysis.report, compareWithCanister(analysis, slices)) },
  );
}

/** Adds to each module's report whether it is the canister, linked. */
export function withCanister(analyses: Analysis[], canister: Input | undefined): Analysis[] {
  return canister === undefined ? analyses : compareAnalyses(analyses, readCanister(canister));
}
