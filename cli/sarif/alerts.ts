import type { Result } from 'sarif';
import type { FileReport, Finding, ModuleReport } from '../../src/index.js';
import { describeVerdict } from '../verdicts.js';

/** One thing for a dashboard to show. A sound module is none, as dashboards show every result as an alert. */
export interface Alert {
  readonly rule: string;
  readonly level: Result.level;
  readonly text: string;
  readonly module?: ModuleReport;
}

const LEVELS = { error: 'error', warning: 'warning', info: 'note' } as const satisfies Record<
  Finding['severity'],
  Result.level
>;

/** The rules that are not findings. */
export const RULE_DESCRIPTIONS = new Map([
  ['mismatch', 'The stored digest is not the one that the module will compute'],
  ['unpatched', 'No digest was stored for the module'],
  ['undetermined', 'The digest of a module could not be proven'],
  ['unexamined', 'A file that may hold a module was not examined'],
  ['unreadable', 'A file could not be read'],
  ['no-module', 'No FIPS module was found, although one is required'],
]);

function moduleAlerts(module: ModuleReport): Alert[] {
  const { status, scheme, arch } = module;
  const verdict: Alert = {
    rule: status,
    level: status === 'undetermined' ? 'warning' : 'error',
    text: describeVerdict(module),
  };
  const findings = module.findings.map(({ code, severity, message }) => ({
    rule: code,
    level: LEVELS[severity],
    text: message,
  }));
  return [...(status === 'valid' ? [] : [verdict]), ...findings].map((alert) => ({
    ...alert,
    text: `${scheme} (${arch}): ${alert.text}`,
    module,
  }));
}

export function alertsOf({ error, unexamined, modules }: FileReport): Alert[] {
  if (error) return [{ rule: 'unreadable', level: 'error', text: error.message }];
  if (unexamined) return [{ rule: 'unexamined', level: 'warning', text: unexamined.reason }];
  return modules.flatMap(moduleAlerts);
}
