import { IncorekitError } from '../../io/errors.js';
import type { Options } from '../../analysis/options.js';
import { errorReport, unexaminedReport, type FileReport, type Unexamined } from '../../analysis/report.js';
import type { ArchiveLimits } from '../../tree/limits.js';

export type ScanLimits = ArchiveLimits;

export interface ScanChoices {
  /** Globs for the files, folders and members to leave out. */
  readonly exclude?: readonly string[] | undefined;
  /** Also report the files of a container image that a later layer replaces or deletes. */
  readonly allLayers?: boolean | undefined;
}

/** What every thread of a scan is told. */
export type Settings = ScanLimits & ScanChoices & Omit<Options, 'symbols' | 'map'>;

/** Counts of what was looked at. They include the members of archives. */
export interface ScanCounts {
  files: number;
  binaries: number;
  archives: number;
  /** Archives and file systems that were not looked into. Each has a report. */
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

export function addUnexamined({ reports, counts }: Outcome, path: string, unexamined: Unexamined): void {
  if (unexamined.kind === 'archive' || unexamined.kind === 'file-system') counts.unopened++;
  reports.push(unexaminedReport(path, null, unexamined));
}

/** For an archive or a layer. A form that is not supported is no fault of the file, so it is no error. */
export function addArchiveFailure(outcome: Outcome, path: string, error: unknown): void {
  const code = error instanceof IncorekitError ? error.code : undefined;
  if (code !== 'unsupported' && code !== 'encrypted')
    return void outcome.reports.push(failureReport(path, error));
  const reason = (error as IncorekitError).message;
  addUnexamined(outcome, path, { kind: code === 'encrypted' ? code : 'archive', reason });
}

/** For a member whose bytes cannot be had. */
export function memberFailureReport(path: string, error: unknown): FileReport {
  const report = failureReport(path, error);
  const { code, message: reason = '' } = report.error ?? {};
  if (code !== 'unsupported' && code !== 'encrypted') return report;
  return { ...report, unexamined: { kind: code === 'encrypted' ? code : 'archive', reason } };
}
