import {
  SCHEME_NAMES,
  type FileReport,
  type LayerReport,
  type ModuleReport,
  type Unexamined,
} from '../../../src/index.js';
import { SEVERITY_STYLES, STATUS_STYLES, styled, type Line, type Span } from '../terminal.js';

const STATUS_WIDTH = 'undetermined '.length;
const ARCH_WIDTH = 8;
export const SCHEME_WIDTH = Math.max(...SCHEME_NAMES.map((name) => name.length)) + 1;

/** As many digits as container tools show. */
const SHORT_DIGEST = /^(?:\w+:)?([\da-f]{12})[\da-f]*$/;

function describeLayer(layer: LayerReport | undefined): Span[] {
  if (!layer) return [];
  const { index, digest, platform, hidden } = layer;
  const details = [`layer ${index} ${digest.replace(SHORT_DIGEST, '$1')}`, platform, hidden && 'hidden'];
  return [styled('dim', `  (${details.filter(Boolean).join(', ')})`)];
}

/** A reason is the cause, then the remedy. */
export function splitReason({ reason }: Unexamined): { cause: string; remedy: string } {
  const [, cause = reason, remedy = ''] = /^(.*?)[;.] (.*)$/s.exec(reason) ?? [];
  return { cause, remedy };
}

/** The path comes after the columns, so that rows line up without waiting for the longest. */
function moduleRow(
  { path, layer }: FileReport,
  { status, scheme, arch, findings, canister }: ModuleReport,
): Line {
  const codes = new Map(
    findings.filter(({ severity }) => severity !== 'info').map(({ code, severity }) => [code, severity]),
  );
  return [
    styled(STATUS_STYLES[status], status.padEnd(STATUS_WIDTH)),
    `${scheme.padEnd(SCHEME_WIDTH)}${arch.padEnd(ARCH_WIDTH)} ${path}`,
    ...describeLayer(layer),
    ...[...codes].map(([code, severity]) => styled(SEVERITY_STYLES[severity], `  [${severity}: ${code}]`)),
    ...(canister && canister.status !== 'different' ? [`  [canister: ${canister.status}]`] : []),
  ];
}

function unexaminedRow({ path, layer }: FileReport, unexamined: Unexamined): Line {
  return [
    styled('yellow', 'not examined'.padEnd(STATUS_WIDTH)),
    `${unexamined.kind.padEnd(SCHEME_WIDTH + ARCH_WIDTH)} ${path}`,
    ...describeLayer(layer),
    `: ${splitReason(unexamined).cause}`,
  ];
}

export function rowsOf(report: FileReport): Line[] {
  if (report.unexamined) return [unexaminedRow(report, report.unexamined)];
  return report.modules.map((module) => moduleRow(report, module));
}
