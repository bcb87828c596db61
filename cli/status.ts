import type { FileReport, FileStatus, ModuleReport } from '../src/index.js';

export const EXIT = {
  ok: 0,
  /** A check failed. */
  failed: 1,
  /** Wrong usage, or a file that cannot be read or written. */
  error: 2,
  /** No module, or no proof. */
  unknown: 3,
} as const;

const WORST_FIRST = [EXIT.error, EXIT.failed, EXIT.unknown];

/** The status of a run that has both outcomes. */
export function worstStatus(a: number, b: number): number {
  return WORST_FIRST.find((status) => status === a || status === b) ?? EXIT.ok;
}

const BY_FILE_STATUS: Readonly<Record<FileStatus, number>> = {
  valid: EXIT.ok,
  mismatch: EXIT.failed,
  unpatched: EXIT.failed,
  error: EXIT.error,
  undetermined: EXIT.unknown,
  'no-module': EXIT.unknown,
};

export function hasFailingFinding({ modules }: FileReport, strict = false): boolean {
  return modules.some(({ findings }) =>
    findings.some(({ severity }) => severity === 'error' || (strict && severity === 'warning')),
  );
}

/** The exit status of `verify` for one file. */
export function verdictStatus(report: FileReport, strict = false): number {
  return worstStatus(
    BY_FILE_STATUS[report.status],
    hasFailingFinding(report, strict) ? EXIT.failed : EXIT.ok,
  );
}

/** The exit status of `scan` for one file. What it came upon and could not examine fails only a strict scan. */
export function scanStatus(report: FileReport, strict: boolean): number {
  const isExcused = report.unexamined && !report.unexamined.named && !report.error && !strict;
  return isExcused ? EXIT.ok : verdictStatus(report, strict);
}

/** The exit status when a digest cannot be computed or embedded for want of proof. */
export function unprovenStatus({ modules }: FileReport): number {
  const isRuledOut = ({ computed, findings }: ModuleReport): boolean =>
    computed === null && findings.some(({ severity }) => severity === 'error');
  return modules.some(isRuledOut) ? EXIT.failed : EXIT.unknown;
}
