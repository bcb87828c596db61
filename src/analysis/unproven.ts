import { IncorekitError } from '../io/errors.js';
import type { FileReport, ModuleReport } from './report.js';
import type { Finding } from '../schemes/module.js';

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
  if (report.unexamined) return new UnprovenError('undetermined', report.unexamined.reason, report);
  return new UnprovenError('no-module', 'no FIPS module was found', report);
}

/** What a scheme had to assume to get a digest. Once that is embedded, the file no longer shows the doubt. */
export function assumptionsOf({ findings }: ModuleReport): Finding[] {
  return findings.filter(({ code }) => code.endsWith('-assumed'));
}

/** What is missing and how to supply it, with the code of the finding that says the same. */
export function whyUnproven({ findings, reason }: ModuleReport): string {
  const finding = findings.find(({ message }) => message === reason);
  return finding ? `${reason} [${finding.code}]` : (reason ?? 'the module could not be proven');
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
