import { IncorekitError } from './io/errors.js';
import type { FileReport, ModuleReport } from './report.js';

/** `digest` or `embed` could read the file, but not prove what it was asked for. */
export class UnprovenError extends IncorekitError {
  constructor(
    override readonly code: 'no-module' | 'undetermined' | 'cannot-pass',
    message: string,
    /** What is known of the file, which was not changed. */
    readonly report: FileReport,
  ) {
    super(code, message);
  }
}

export function noModule(report: FileReport): UnprovenError {
  return new UnprovenError('no-module', 'no FIPS module was found', report);
}

/** The finding that rules out a digest, or else what is missing and how to supply it. */
export function whyUnproven({ computed, findings, reason }: ModuleReport): string {
  const error = computed === null && findings.find(({ severity }) => severity === 'error');
  return error ? `${error.message} [${error.code}]` : (reason ?? 'the module could not be proven');
}

/** Says what is missing for `module`, and how to leave it out if the file has others. */
export function undetermined(report: FileReport, module: ModuleReport): UnprovenError {
  const cause = whyUnproven(module);
  const differing = (['arch', 'scheme'] as const).filter((key) =>
    report.modules.some((other) => other[key] !== module[key]),
  );
  if (differing.length === 0) return new UnprovenError('undetermined', cause, report);
  const name = differing.map((key) => module[key]).join(', ');
  const hint = `${differing.map((key) => `--${key}`).join(' or ')} selects the other modules`;
  return new UnprovenError('undetermined', `${name}: ${cause} (${hint})`, report);
}
