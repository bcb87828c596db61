import { IncorekitError } from '../../io/errors.js';
import type { Options } from '../../analysis/options.js';
import { errorReport, type FileReport } from '../../analysis/report.js';

export interface ScanLimits {
  /** How many archives deep to look. 0 opens none. Default: 5. */
  readonly maxDepth: number;
  /** The most bytes of one binary or zip that is taken out of an archive. Default: 1 GiB. */
  readonly maxMemberSize: number;
  /** The most bytes unpacked for one archive on disk, with all that is nested in it. Default: 16 GiB. */
  readonly maxUnpacked: number;
}

/** What every thread of a scan is told. */
export type Settings = ScanLimits & Omit<Options, 'symbols' | 'map'>;

/** Counts of what was looked at. They include the members of archives. */
export interface ScanCounts {
  files: number;
  binaries: number;
  archives: number;
  /** Archives that were not looked into: those of another kind, such as xz, or all if `maxDepth` is 0. */
  unopened: number;
}

/** What came of some files. Plain data, so that it can leave a thread. */
export interface Outcome {
  readonly reports: FileReport[];
  readonly counts: ScanCounts;
}

export function emptyOutcome(): Outcome {
  return { reports: [], counts: { files: 0, binaries: 0, archives: 0, unopened: 0 } };
}

/** Not even a bug of ours, met in one file, should cost the rest of a scan. */
export function failureReport(path: string, error: unknown): FileReport {
  return errorReport(
    path,
    error instanceof IncorekitError ? error : new IncorekitError('read-failed', `internal error: ${error}`),
  );
}
